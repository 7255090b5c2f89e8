// The atlas's map, in Mercator's projection as on the page. Fills, borders and marks have a canvas each,
// so that another indicator repaints no more than it must.
(() => {
  const INK = "#1b2733";
  const BORDERED = 1500; // with more areas than this in sight, borders would hide the colours
  const MOST_ZOOM = 4000;
  const SETTLE_MS = 120;

  const project = ({ lat, lng }) => {
    const sine = Math.sin((Math.max(-85, Math.min(85, lat)) * Math.PI) / 180);
    return [lng, (-Math.atanh(sine) * 180) / Math.PI];
  };
  const pointOf = ([lat, lng]) => project({ lat, lng });

  // Lines of points, and the box that holds them: left, top, right, bottom.
  function shapeOf(lines) {
    const box = [Infinity, Infinity, -Infinity, -Infinity];
    const projected = lines.map((line) => line.map(project));
    for (const line of projected) {
      for (const [x, y] of line) {
        if (x < box[0]) box[0] = x;
        if (y < box[1]) box[1] = y;
        if (x > box[2]) box[2] = x;
        if (y > box[3]) box[3] = y;
      }
    }
    return { lines: projected, box };
  }

  atlas.Map = class {
    // onPick and onHover are given an area's row, or -1.
    constructor(element, { geometry, regions }, { onPick, onHover }) {
      Object.assign(this, { element, geometry, onPick, onHover });
      const unpacked = (rings) => shapeOf(rings.map(prevalens.unpack));
      this.shapes = {
        area: geometry.rings.map(unpacked),
        region: regions.map(({ rings, point, label }) => ({ ...unpacked(rings), point: pointOf(point), label })),
      };
      const [[left, bottom], [right, top]] = geometry.bounds.map(pointOf);
      this.home = [left, top, right, bottom];
      this.canvases = [0, 1, 2].map(() => element.appendChild(document.createElement("canvas")));
      [this.fills, this.borders, this.marks] = this.canvases.map((canvas) => canvas.getContext("2d"));
      this.resize();
      new ResizeObserver(() => this.resize() && this.paint()).observe(element);
      this.listen();
    }

    // Whether the size changed. While a profile is printed, the map has none.
    resize() {
      const { clientWidth: width, clientHeight: height } = this.element;
      if (!width || (width === this.width && height === this.height)) return false;
      const wasAtHome = !this.view || this.isAtHome();
      Object.assign(this, { width, height });
      for (const pen of [this.fills, this.borders, this.marks]) {
        Object.assign(pen.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
        pen.scale(devicePixelRatio, devicePixelRatio);
        pen.lineJoin = "round";
      }
      this.homeView = this.viewOf(this.home, 14);
      this.view = { ...(wasAtHome ? this.homeView : this.view) };
      return true;
    }

    isAtHome() {
      return this.view.scale <= this.homeView.scale * 1.001;
    }

    // A view is the point at the centre, and the pixels to a degree.
    viewOf([left, top, right, bottom], margin) {
      const scale = Math.min((this.width - 2 * margin) / (right - left), (this.height - 2 * margin) / (bottom - top));
      return { x: (left + right) / 2, y: (top + bottom) / 2, scale };
    }

    toScreen([x, y], view = this.view) {
      return [(x - view.x) * view.scale + this.width / 2, (y - view.y) * view.scale + this.height / 2];
    }

    fromScreen([x, y], view = this.view) {
      return [(x - this.width / 2) / view.scale + view.x, (y - this.height / 2) / view.scale + view.y];
    }

    setView({ x, y, scale }) {
      const [left, top, right, bottom] = this.home;
      const within = (value, least, most) => Math.max(least, Math.min(most, value));
      scale = within(scale, this.homeView.scale, this.homeView.scale * MOST_ZOOM);
      this.view = { x: within(x, left, right), y: within(y, top, bottom), scale };
      if (this.isAtHome()) this.view = { ...this.homeView };
    }

    // During a gesture the finished picture is moved, and it is painted again once the gesture rests.
    move([dx, dy], factor = 1, about = [this.width / 2, this.height / 2]) {
      const [x, y] = this.fromScreen(about);
      const scale = Math.min(this.view.scale * factor, this.homeView.scale * MOST_ZOOM);
      const offset = [about[0] + dx - this.width / 2, about[1] + dy - this.height / 2];
      this.setView({ x: x - offset[0] / scale, y: y - offset[1] / scale, scale });
      const [left, top] = this.toScreen(this.fromScreen([0, 0], this.painted.view));
      const transform = `translate(${left}px, ${top}px) scale(${this.view.scale / this.painted.view.scale})`;
      this.canvases.forEach((canvas) => (canvas.style.transform = transform));
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.paint(), SETTLE_MS);
    }

    // Show a region whole, and an area among its neighbours. A place that is large enough needs no zoom.
    reveal(place) {
      if (!place) return this.setView(this.homeView);
      const view = this.viewOf(this.shapes[place.kind][place.row].box, 24);
      view.scale /= place.kind === "area" ? 7 : 1.2;
      this.setView(view.scale > 1.5 * this.homeView.scale ? view : this.homeView);
    }

    show(content, place) {
      Object.assign(this, { content, place });
      this.paint();
    }

    paint() {
      if (!this.content) return;
      const { view, content, place, painted = {} } = this;
      const hasMoved = painted.view !== view;
      if (hasMoved) {
        this.paths = this.shapes.area.map((shape) => this.pathOf(shape));
        this.canvases.forEach((canvas) => (canvas.style.transform = ""));
        this.element.classList.toggle("zoomed", !this.isAtHome());
      }
      if (hasMoved || painted.content !== content) this.paintFills();
      if (hasMoved || painted.place !== place) this.paintBorders();
      this.paintMarks();
      this.painted = { view, content, place };
    }

    // Nothing for a shape that is out of sight. Corners within half a pixel of the last are left out.
    pathOf({ lines, box }) {
      const [[left, top], [right, bottom]] = [this.toScreen(box), this.toScreen(box.slice(2))];
      if (right < 0 || bottom < 0 || left > this.width || top > this.height) return null;
      const [path, [x0, y0], { scale }] = [new Path2D(), this.toScreen([0, 0]), this.view];
      for (const line of lines) {
        let lastX, lastY;
        line.forEach((point, i) => {
          const x = x0 + point[0] * scale;
          const y = y0 + point[1] * scale;
          if (i === 0) path.moveTo(x, y);
          else if (i === line.length - 1 || Math.abs(x - lastX) + Math.abs(y - lastY) > 0.5) path.lineTo(x, y);
          else return;
          lastX = x;
          lastY = y;
        });
      }
      return path;
    }

    paintFills() {
      const { fills: pen, content } = this;
      const rows = content.styles.map(() => []);
      this.paths.forEach((path, row) => path && rows[content.fills.charCodeAt(row) - 65].push(path));
      pen.clearRect(0, 0, this.width, this.height);
      rows.forEach((paths, fill) => {
        if (paths.length) pen.fillStyle = prevalens.fillStyle(content.styles[fill]);
        for (const path of paths) pen.fill(path, "evenodd");
      });
    }

    paintBorders() {
      const { borders: pen, place } = this;
      const inSight = this.paths.filter(Boolean);
      const regions = this.shapes.region.map((shape) => this.pathOf(shape));
      const many = regions.filter(Boolean).length > 100;
      pen.clearRect(0, 0, this.width, this.height);
      if (inSight.length < BORDERED) {
        this.stroke(pen, inSight, "#ffffff38", 1.2); // any one grey would vanish on some fill
        this.stroke(pen, inSight, `${INK}44`, 0.4);
      }
      this.stroke(pen, regions, INK + (many ? "77" : "bb"), many ? 0.5 : 1.1);
      if (place?.kind !== "region" || !regions[place.row]) return;
      const veil = new Path2D(regions[place.row]);
      veil.rect(0, 0, this.width, this.height);
      pen.fillStyle = "#f4f6f8a0";
      pen.fill(veil, "evenodd");
    }

    paintMarks() {
      const { marks: pen, content, place, geometry } = this;
      pen.clearRect(0, 0, this.width, this.height);
      if (content.groups) {
        content.outline ??= shapeOf(prevalens.groupBorders(geometry, content.groups, content.closed));
        this.stroke(pen, [this.pathOf(content.outline)], INK, content.closed ? 2.5 : 0.9);
      }
      const chosen = place && this.pathOf(this.shapes[place.kind][place.row]);
      this.stroke(pen, [chosen], "#fff", 6);
      this.stroke(pen, [chosen], INK, 2.5);
      this.paintNames();
      const count = content.marks.reduce((sum, mark) => sum + mark.rows.filter((row) => this.paths[row]).length, 0);
      const radius = count > 300 ? 3 : count > 30 ? 4 : 6;
      for (const { rows, shape, color, edge } of content.marks) {
        Object.assign(pen, { fillStyle: color, strokeStyle: edge, lineWidth: radius / 4 });
        for (const row of rows) {
          const [x, y] = this.toScreen(pointOf(geometry.points[row]));
          prevalens.traceMark(pen, shape, { x, y }, radius);
          pen.fill();
          pen.stroke();
        }
      }
    }

    // A region is named once it is about as wide as its name, and if the name touches no other.
    paintNames() {
      const [pen, taken] = [this.marks, []];
      Object.assign(pen, { font: "600 12px system-ui, sans-serif", textAlign: "center", lineWidth: 3 });
      Object.assign(pen, { fillStyle: INK, strokeStyle: "#fffd" });
      for (const region of this.shapes.region) {
        const [x, y] = this.toScreen(region.point);
        const width = (region.width ??= pen.measureText(region.label).width);
        const meets = (other) => Math.abs(other.x - x) < (other.width + width) / 2 + 24 && Math.abs(other.y - y) < 28;
        if ((region.box[2] - region.box[0]) * this.view.scale < 1.3 * width || taken.some(meets)) continue;
        taken.push({ x, y, width });
        pen.strokeText(region.label, x, y);
        pen.fillText(region.label, x, y);
      }
    }

    stroke(pen, paths, strokeStyle, lineWidth) {
      Object.assign(pen, { strokeStyle, lineWidth });
      for (const path of paths) if (path) pen.stroke(path);
    }

    areaAt(point) {
      const [x, y] = this.fromScreen(point);
      const pixel = this.toScreen([x, y], this.painted.view).map((each) => each * devicePixelRatio);
      const holds = ({ box }, row) =>
        x >= box[0] && y >= box[1] && x <= box[2] && y <= box[3] &&
        this.paths[row] && this.fills.isPointInPath(this.paths[row], ...pixel, "evenodd");
      return this.shapes.area.findIndex(holds);
    }

    listen() {
      const { element } = this;
      const pointers = new Map();
      let travelled = 0;
      const at = (event) => {
        const { left, top } = element.getBoundingClientRect();
        return [event.clientX - left, event.clientY - top];
      };
      element.onpointerdown = (event) => {
        if (event.button) return;
        element.setPointerCapture(event.pointerId);
        travelled = pointers.size ? Infinity : 0;
        pointers.set(event.pointerId, at(event));
      };
      element.onpointermove = (event) => {
        const [from, to] = [pointers.get(event.pointerId), at(event)];
        if (!from) return this.onHover(this.areaAt(to), to);
        pointers.set(event.pointerId, to);
        const step = [to[0] - from[0], to[1] - from[1]];
        const other = [...pointers.values()].find((each) => each !== to);
        const apart = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
        travelled += Math.hypot(...step);
        if (other) this.move([0, 0], apart(to) / apart(from), other);
        else this.move(step);
      };
      element.onpointerup = (event) => {
        if (pointers.delete(event.pointerId) && travelled < 6) this.onPick(this.areaAt(at(event)));
      };
      element.onpointercancel = (event) => pointers.delete(event.pointerId);
      element.onpointerleave = () => this.onHover(-1);
      // The wheel scrolls the page, until the reader has turned to the map.
      const onWheel = (event) => {
        if (!event.ctrlKey && document.activeElement !== element) return;
        event.preventDefault();
        this.move([0, 0], 2 ** Math.max(-1, Math.min(1, -event.deltaY / (event.deltaMode ? 5 : 150))), at(event));
      };
      element.addEventListener("wheel", onWheel, { passive: false });
      element.onkeydown = (event) => {
        const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
        const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
        if (event.ctrlKey || event.metaKey || event.altKey || !(step || factor)) return;
        event.preventDefault();
        this.move(step ?? [0, 0], factor);
      };
    }
  };
})();
