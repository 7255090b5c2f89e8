// The map's legend and hover details. Text is only ever set as textContent, so a name cannot become markup.
(() => {
  const prevalens = (window.prevalens ??= {});
  const HOVER_DELAY_MS = 60;

  function element(tag, className, ...children) {
    const made = Object.assign(document.createElement(tag), { className });
    made.append(...children);
    return made;
  }

  function swatch(entry) {
    if (entry.shape === "outline") return element("span", "legend-outline");
    const canvas = Object.assign(element("canvas", "legend-swatch"), { width: 18, height: 13 });
    const pen = canvas.getContext("2d");
    pen.fillStyle = prevalens.fillStyle(entry);
    if (!entry.shape) return pen.fillRect(0, 0, canvas.width, canvas.height), canvas;
    prevalens.traceMark(pen, entry.shape, { x: 9, y: entry.shape === "up" ? 7.5 : 5.5 }, 5.5);
    Object.assign(pen, { strokeStyle: entry.edge, lineWidth: 1.4 });
    pen.fill();
    pen.stroke();
    canvas.className = "";
    return canvas;
  }

  prevalens.drawLegend = (legend, { title, note, caveats, keys, layer }) => {
    const content = JSON.stringify([title, note, caveats, keys]);
    if (legend.content === content) return;
    legend.content = content;
    legend.dataset.layer = layer;
    const row = (entries) =>
      element("ul", "legend-keys", ...entries.map((entry) => element("li", "", swatch(entry), entry.label)));
    const heading = element("p", "legend-title", element("strong", "", title), " ", note);
    legend.replaceChildren(heading, ...keys.map(row), ...caveats.map((text) => element("p", "caution", text)));
  };

  prevalens.addTooltip = (pane, fetchDetails) => {
    const tooltip = L.tooltip({ className: "map-tooltip", offset: [14, 0], opacity: 1 });
    let hovered = null;
    let timer;

    async function open(row) {
      const details = await fetchDetails(row).catch(() => null);
      if (!details || row !== hovered) return;
      const facts = details.facts.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]);
      tooltip.setContent(element("div", "", element("strong", "", details.name), element("dl", "", ...facts)));
      pane.map.openTooltip(tooltip);
    }

    pane.areas.on("mouseover", (event) => {
      hovered = event.propagatedFrom.row;
      tooltip.setLatLng(event.latlng);
      timer = setTimeout(open, HOVER_DELAY_MS, hovered);
    });
    pane.areas.on("mousemove", (event) => tooltip.setLatLng(event.latlng));
    pane.areas.on("mouseout", () => {
      hovered = null;
      clearTimeout(timer);
      pane.map.closeTooltip(tooltip);
    });
  };
})();
