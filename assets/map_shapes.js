// Shapes for the map: rings from the server, borders between groups of areas, marks and patterned fills.
(() => {
  const prevalens = (window.prevalens ??= {});
  const UNITS_PER_DEGREE = 1e5; // as in callbacks/map/map_geometry.py
  const LAST_SINE = Math.tanh(Math.PI); // of the latitude at which the square world ends

  // A ring arrives as whole-number steps from one point to the next: x, y, dx, dy, ...
  prevalens.unpack = (steps) => {
    const ring = [];
    for (let i = 0, x = 0, y = 0; i < steps.length; i += 2) {
      x += steps[i];
      y += steps[i + 1];
      ring.push(L.latLng(y / UNITS_PER_DEGREE, x / UNITS_PER_DEGREE));
    }
    return ring;
  };

  // Cut every ring into arcs, each with the area on its other side (-1 for none).
  function findArcs(geometry) {
    const rings = geometry.rings.flatMap((rings, area) =>
      rings.map((steps) => ({ area, points: prevalens.unpack(steps) })),
    );
    const sides = new Map();
    for (const ring of rings) {
      const names = ring.points.map(({ lat, lng }) => `${lat},${lng}`);
      ring.segments = names.slice(1).map((to, i) => (to < names[i] ? `${to} ${names[i]}` : `${names[i]} ${to}`));
      for (const segment of ring.segments) sides.set(segment, [...(sides.get(segment) ?? []), ring.area]);
    }
    const arcs = [];
    for (const { area, points, segments } of rings) {
      let arc;
      segments.forEach((segment, i) => {
        const other = sides.get(segment).find((side) => side !== area) ?? -1;
        if (other !== arc?.other) arcs.push((arc = { area, other, points: [points[i]] }));
        arc.points.push(points[i + 1]);
      });
    }
    return arcs.filter(({ area, other }) => other < area);
  }

  // Lines between areas of different groups. Closed groups are drawn along the map's edge too.
  prevalens.groupBorders = (geometry, groups, closed) =>
    (geometry.arcs ??= findArcs(geometry))
      .filter(({ area, other }) => {
        const [here, there] = [groups[area], groups[other] ?? 0];
        return here !== there && (closed || (here && there));
      })
      .map((arc) => arc.points);

  // What follows uses the inside of Leaflet 1.9's canvas renderer, which has no public way to draw.

  // Leaflet would make several objects for every corner. An area makes one for each pixel that it turns at.
  let Area;

  prevalens.area = (rings, options) => {
    Area ??= L.Polygon.extend({
      _setLatLngs(rings) {
        this.rings = rings;
      },
      getLatLngs() {
        return this.rings.map(prevalens.unpack);
      },
      getBounds() {
        return L.latLngBounds(this.getLatLngs().flat());
      },
      _project() {
        const [world, origin] = [this._map.options.crs.scale(this._map.getZoom()), this._map.getPixelOrigin()];
        this._rings = this.rings.map((steps) => inPixels(steps, world, origin));
        if (!this._rings.length) return;
        this._rawPxBounds = L.bounds(this._rings.flat());
        this._updateBounds();
      },
      _clipPoints() {
        if (this._pxBounds && this._renderer._bounds.contains(this._pxBounds)) this._parts = [...this._rings];
        else L.Polygon.prototype._clipPoints.call(this);
      },
    });
    return new Area(rings, options);
  };

  // Web Mercator, on a world of so many pixels across.
  function inPixels(steps, world, origin) {
    const ring = [];
    for (let i = 0, east = 0, north = 0, last; i < steps.length; i += 2) {
      east += steps[i];
      north += steps[i + 1];
      const sine = Math.sin((north / UNITS_PER_DEGREE) * (Math.PI / 180));
      const up = Math.atanh(Math.max(-LAST_SINE, Math.min(sine, LAST_SINE))) / (2 * Math.PI);
      const x = Math.round(world * (0.5 + east / UNITS_PER_DEGREE / 360)) - origin.x;
      const y = Math.round(world * (0.5 - up)) - origin.y;
      if (x !== last?.x || y !== last.y) ring.push((last = new L.Point(x, y)));
    }
    return ring;
  }

  prevalens.paintOver = (polygons) => {
    for (const polygon of polygons) {
      polygon._renderer._drawing = true;
      polygon._updatePath();
      polygon._renderer._drawing = false;
    }
  };

  const CORNERS = {
    up: [[0, -1.2], [1.1, 0.8], [-1.1, 0.8]],
    down: [[0, 1.2], [1.1, -0.8], [-1.1, -0.8]],
  };
  let Mark;

  prevalens.traceMark = (pen, shape, centre, radius) => {
    pen.beginPath();
    CORNERS[shape].forEach(([x, y]) => pen.lineTo(centre.x + x * radius, centre.y + y * radius));
    pen.closePath();
  };

  prevalens.mark = (point, options) => {
    Mark ??= L.CircleMarker.extend({
      _updatePath() {
        const { _ctx: pen, _drawing: drawing } = this._renderer;
        if (!drawing || this._empty()) return;
        prevalens.traceMark(pen, this.options.shape, this._point, this._radius);
        this._renderer._fillStroke(pen, this);
      },
      _clickTolerance: () => 4, // Leaflet repaints this far around a circle, and the corners reach further
    });
    return new Mark(point, options);
  };

  const TILE = 8;
  const STROKES = { "/": [[0, 8, 8, 0]], "\\": [[0, 0, 8, 8]], "-": [[0, 4, 8, 4]], "|": [[4, 0, 4, 8]] };
  STROKES.x = [...STROKES["/"], ...STROKES["\\"]];
  STROKES["+"] = [...STROKES["-"], ...STROKES["|"]];
  const patterns = new Map();

  // A colour, or a canvas pattern where the fill has a hatch, named as matplotlib names them.
  prevalens.fillStyle = ({ color, hatch, ink }) => {
    if (!hatch) return color;
    const key = [color, hatch, ink].join();
    if (!patterns.has(key)) {
      const tile = Object.assign(document.createElement("canvas"), { width: TILE, height: TILE });
      const pen = tile.getContext("2d");
      pen.fillStyle = color;
      pen.fillRect(0, 0, TILE, TILE);
      pen.fillStyle = pen.strokeStyle = ink;
      if (hatch[0] === ".") [1, 5].forEach((at) => pen.fillRect(at, at, 1.5, 1.5));
      for (const [x0, y0, x1, y1] of STROKES[hatch[0]] ?? []) {
        pen.moveTo(x0, y0);
        pen.lineTo(x1, y1);
      }
      pen.stroke();
      patterns.set(key, pen.createPattern(tile, "repeat"));
    }
    return patterns.get(key);
  };
})();
