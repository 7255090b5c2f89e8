// Named outlines over a map: the study's regions, the analyst's own, and the clusters' numbers.
(() => {
  const prevalens = (window.prevalens ??= {});
  const WORLD = [[-89, -540], [89, -540], [89, 540], [-89, 540]];
  const MOST_LABELS = 300;

  prevalens.label = (point, text, className = "map-label", pane = "labels") => {
    const html = Object.assign(document.createElement("span"), { textContent: text });
    const icon = L.divIcon({ html, className, iconSize: [0, 0] });
    return L.marker(point, { icon, pane, interactive: false, keyboard: false });
  };

  const ringsOf = (outline) => (outline.unpacked ??= outline.rings.map(prevalens.unpack));
  prevalens.boundsOf = (outline) => L.latLngBounds(ringsOf(outline).flat());

  // With one of them `chosen`, the rest of the map is veiled.
  prevalens.drawOutlines = (group, outlines, style, chosen = null) => {
    group.clearLayers();
    const weight = outlines.length > 100 ? 0.6 : 1.2;
    outlines.forEach((outline) => group.addLayer(L.polygon(ringsOf(outline), { ...style, weight })));
    if (chosen) {
      const veil = { ...style, fill: true, fillColor: "#f4f6f8", fillOpacity: 0.72, weight: 2.5 };
      group.addLayer(L.polygon([WORLD, ...ringsOf(chosen)], veil));
    }
    const labelled = chosen ? [chosen] : outlines.filter(({ label }) => label).slice(0, MOST_LABELS);
    labelled.forEach(({ point, label }) => group.addLayer(prevalens.label(point, label)));
  };

  // A label that would run into an earlier one waits until the map is zoomed in.
  prevalens.spaceLabels = (element) => {
    const labels = [...element.querySelectorAll(".map-number span"), ...element.querySelectorAll(".map-label span")];
    const kept = [];
    labels.map((label) => label.getBoundingClientRect()).forEach((box, place) => {
      const meets = (other) =>
        box.left < other.right + 4 && other.left < box.right + 4 && box.top < other.bottom && other.top < box.bottom;
      const isClear = labels[place].closest(".map-number") || !kept.some(meets);
      labels[place].style.visibility = isClear ? "" : "hidden";
      if (isClear) kept.push(box);
    });
  };
})();
