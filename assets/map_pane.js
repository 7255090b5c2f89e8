// One Leaflet map, drawn on canvas: no tiles, so no internet, and no WebGL.
(() => {
  const prevalens = (window.prevalens ??= {});
  const INK = "#1b2733";
  const BORDERED = 1500; // with more areas than this in sight, borders would hide the colours

  // Darker than a light fill, and lighter than a dark one. Any one grey would vanish on some fill.
  function borderOn(colour) {
    const fill = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
    const lift = 0.3 * fill[0] + 0.6 * fill[1] + 0.1 * fill[2] > 122 ? 0 : 102;
    return `rgb(${fill.map((part) => Math.round(0.6 * part + lift))})`;
  }

  prevalens.Pane = class {
    constructor(element) {
      this.element = element;
      this.map = L.map(element, {
        preferCanvas: true,
        attributionControl: false,
        zoomSnap: 0,
        trackResize: false, // `resize` below does it, and keeps the whole map in view
        wheelPxPerZoomLevel: 40,
        maxZoom: 18,
      });
      ["outlines", "labels", "marks"].forEach((name, place) => {
        this.map.createPane(name).style.cssText = `z-index: ${440 + place}; pointer-events: none`;
      });
      const lines = (pane) => ({ renderer: L.canvas({ pane }), interactive: false, fill: false, color: INK });
      [this.beneath, this.onTop] = [lines("outlines"), lines("marks")]; // names lie between the two
      this.areas = L.featureGroup().addTo(this.map);
      const group = () => L.layerGroup().addTo(this.map);
      [this.regions, this.outlines, this.marks, this.selection] = [0, 1, 2, 3].map(group);
      this.polygons = [];
      this.wasHidden = true;
      this.addHomeButton();
      L.control.scale({ position: "bottomleft", maxWidth: 80 }).addTo(this.map);
      this.map.on("zoomend", () => (this.drawBorders(), setTimeout(prevalens.spaceLabels, 0, element)));
      this.map.on("zoomend", () => this.marks.eachLayer((mark) => mark.place?.()));
      new ResizeObserver(() => this.resize()).observe(element);
    }

    addHomeButton() {
      const home = L.DomUtil.create("a", "map-home", this.map.zoomControl.getContainer());
      Object.assign(home, { href: "#", title: "Show the whole map", ariaLabel: "Show the whole map", role: "button" });
      L.DomEvent.disableClickPropagation(home);
      L.DomEvent.on(home, "click", (event) => (L.DomEvent.stop(event), this.fit()));
    }

    fit() {
      this.map.fitBounds(this.geometry.bounds, { padding: [14, 14], animate: false });
      this.homeZoom = this.map.getZoom();
      this.drawBorders();
    }

    closeIn(bounds) {
      this.map.fitBounds(bounds, { padding: [30, 30], animate: false });
    }

    isAtHome() {
      return Math.abs(this.map.getZoom() - this.homeZoom) < 0.01;
    }

    resize() {
      const size = L.point(this.element.clientWidth, this.element.clientHeight);
      if (!this.geometry || !size.x || size.equals(this.map.getSize())) return;
      const atHome = this.isAtHome();
      this.following = true; // both maps resize together, so neither need lead
      this.map.invalidateSize({ animate: false });
      if (atHome) this.fit();
      else this.homeZoom = this.map.getBoundsZoom(this.geometry.bounds, false, L.point(28, 28));
      this.following = false;
    }

    lead(other) {
      this.map.on("moveend", () => this.following || !other.element.clientWidth || other.follow(this));
    }

    follow(leader) {
      if (this.geometry !== leader.geometry) return;
      this.following = true;
      this.map.setView(leader.map.getCenter(), leader.map.getZoom(), { animate: false });
      this.following = false;
    }

    load(geometry) {
      this.geometry = geometry;
      [this.areas, this.marks, this.selection].forEach((group) => group.clearLayers());
      this.polygons = [];
      this.marked = this.region = undefined;
      this.following = true;
      this.map.invalidateSize({ animate: false });
      this.fit();
      this.following = false;
      const style = { stroke: this.bordered, opacity: 0.8, weight: 0.5, fillOpacity: 1, smoothFactor: 0.3 };
      const area = (rings, row) => Object.assign(L.polygon(rings.map(prevalens.unpack), style), { row });
      this.polygons = geometry.rings.map(area);
      this.polygons.forEach((polygon) => this.areas.addLayer(polygon));
      this.drawOutlines(geometry.outlines ?? []);
    }

    paint(geometry, content, { fills, region }) {
      if (geometry !== this.geometry) this.load(geometry);
      this.resize();
      this.element.previousElementSibling.textContent = content.caption;
      const styles = fills.map((fill) => ({ fillColor: prevalens.fillStyle(fill), color: borderOn(fill.color) }));
      this.recolour(content.fills.map((fill) => styles[fill]));
      const marked = JSON.stringify([content.marks, content.groups, content.closed, region]);
      if (region !== this.region) this.showRegion(region);
      if (marked !== this.marked) this.drawMarks(content);
      this.marked = marked;
    }

    showRegion(region) {
      const chosen = this.geometry.regions[region];
      prevalens.drawOutlines(this.regions, this.geometry.regions, { ...this.beneath, opacity: 0.75 }, chosen);
      if (chosen) this.closeIn(prevalens.boundsOf(chosen));
      else if (this.region != null) this.fit();
      this.region = region;
      prevalens.spaceLabels(this.element);
    }

    recolour(styles) {
      for (const polygon of this.polygons) {
        if (polygon.options.fillColor !== styles[polygon.row].fillColor) polygon.setStyle(styles[polygon.row]);
      }
    }

    drawMarks(content) {
      const { geometry } = this;
      this.marks.clearLayers();
      if (content.groups) {
        const lines = prevalens.groupBorders(geometry, content.groups, content.closed);
        this.marks.addLayer(L.polyline(lines, { ...this.onTop, weight: content.closed ? 2.5 : 0.9 }));
      }
      const count = content.marks.reduce((sum, mark) => sum + mark.rows.length, 0);
      const radius = count > 300 ? 3.5 : count > 80 ? 5 : 7;
      for (const { rows, shape, color, edge } of content.marks) {
        const style = { ...this.onTop, shape, radius, fill: true, fillColor: color, fillOpacity: 1 };
        const edged = { ...style, color: edge, weight: radius / 4 };
        rows.forEach((row) => this.marks.addLayer(prevalens.mark(this.map, geometry.points[row], edged)));
      }
      for (const { row, text } of content.numbers) {
        this.marks.addLayer(prevalens.label(geometry.points[row], text, "map-number", "markerPane"));
      }
      if (content.numbers.length) prevalens.spaceLabels(this.element);
    }

    drawBorders() {
      const inSight = this.geometry.rings.length / 4 ** (this.map.getZoom() - this.homeZoom);
      const bordered = inSight < BORDERED;
      if (bordered !== this.bordered) this.areas.setStyle({ stroke: bordered });
      this.bordered = bordered;
    }

    drawOutlines(outlines) {
      if (!this.geometry) return;
      prevalens.drawOutlines(this.outlines, outlines, this.beneath);
      prevalens.spaceLabels(this.element);
    }

    highlight(row, neighbours) {
      this.selection.clearLayers();
      if (!this.polygons[row]) return;
      const trace = (area, style) =>
        this.selection.addLayer(L.polygon(this.polygons[area].getLatLngs(), { ...this.onTop, ...style }));
      neighbours.forEach((area) => trace(area, { weight: 1, dashArray: "2 3" }));
      trace(row, { color: "#fff", weight: 6 });
      trace(row, { weight: 2.5 });
      this.marks.eachLayer((mark) => mark.options.shape && mark.bringToFront()); // or a small area's is hidden
    }

    // Bring an area into sight, and close in on one that is too small to see.
    reveal(row) {
      const bounds = this.polygons[row]?.getBounds();
      if (!bounds?.isValid()) return;
      const corners = [bounds.getNorthWest(), bounds.getSouthEast()].map((at) => this.map.project(at));
      const pixels = corners[0].distanceTo(corners[1]);
      const point = this.geometry.points[row];
      if (pixels < 10) this.map.setView(point, this.map.getZoom() + Math.log2(40 / pixels), { animate: false });
      this.map.panInside(point, { padding: [20, 20] });
    }
  };
})();
