// Shapes for the map: rings from the server, borders between groups of areas, marks and patterned fills.
// The atlas embeds this file, and has no Leaflet: only `mark` may use it.
(() => {
  const prevalens = (window.prevalens ??= {});
  const UNITS_PER_DEGREE = 1e5; // as in surveillance/publish/maps/packing.py

  // A ring arrives as whole-number steps from one point to the next: x, y, dx, dy, ...
  prevalens.unpack = (steps) => {
    const ring = [];
    for (let i = 0, x = 0, y = 0; i < steps.length; i += 2) {
      x += steps[i];
      y += steps[i + 1];
      ring.push({ lat: y / UNITS_PER_DEGREE, lng: x / UNITS_PER_DEGREE });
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

  const CORNERS = {
    up: [[0, -1.2], [1.1, 0.8], [-1.1, 0.8]],
    down: [[0, 1.2], [1.1, -0.8], [-1.1, -0.8]],
  };

  prevalens.traceMark = (pen, shape, centre, radius) => {
    pen.beginPath();
    CORNERS[shape].forEach(([x, y]) => pen.lineTo(centre.x + x * radius, centre.y + y * radius));
    pen.closePath();
  };

  // A triangle that keeps its size on screen, provided that `place` is called after each zoom.
  prevalens.mark = (map, point, options) => {
    const corners = () => {
      const centre = map.project(point);
      return CORNERS[options.shape].map((corner) => map.unproject(L.point(corner).multiplyBy(options.radius).add(centre)));
    };
    const mark = L.polygon(corners(), { ...options, smoothFactor: 0 });
    return Object.assign(mark, { place: () => mark.setLatLngs(corners()) });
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
