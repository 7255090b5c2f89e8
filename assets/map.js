// Fetches a study's shapes once and a small frame for each view, and keeps the two maps in step.
(() => {
  const prevalens = (window.prevalens ??= {});
  const byId = (id) => document.getElementById(id);
  let panes; // the current view, then the one it is compared with
  let geometry;
  let wanted;
  let shown;
  let drawing;
  let highlighted;
  let latest; // the frame on screen
  let asked;
  const RETRY_MS = [300, 1500];

  // A request that is lost on the way is sent again. One that the server refuses is not.
  async function get(study, path, [pause, ...later] = RETRY_MS) {
    const response = await prevalens.requests.send(`/studies/${encodeURIComponent(study)}/${path}`).catch((error) => {
      if (!pause) throw error;
    });
    if (!response) return new Promise((go) => setTimeout(go, pause)).then(() => get(study, path, later));
    if (!response.ok) throw new Error(`${response.status} ${response.statusText}`);
    return response.json();
  }

  function createPanes() {
    const details = (row) => get(shown.study, `areas/${row}?${shown.query}`);
    panes = ["map-main", "map-other"].map((id, index) => {
      const pane = new prevalens.Pane(byId(id));
      prevalens.addTooltip(pane, async (row) => (await details(row))[index]);
      pane.areas.on("click", ({ propagatedFrom: { row } }) =>
        prevalens.view.get().inquiry ? prevalens.inquiry.clicked(row) : prevalens.selection.set(row),
      );
      prevalens.inquiry.attach(pane);
      return pane;
    });
    panes[0].map.on("moveend", () => drawing || prevalens.view.moved(extent()));
    panes[0].lead(panes[1]);
    panes[1].lead(panes[0]);
  }

  function isWide([[south, west], [north, east]]) {
    return (east - west) * Math.cos(((north + south) * Math.PI) / 360) > 1.5 * (north - south);
  }

  async function draw(request) {
    const { study, query } = (asked = request);
    const fresh = study !== geometry?.study;
    // A public fit may take as long as the analyst's did, and the map must not pass for it meanwhile.
    if (fresh || request.isPublic !== shown?.isPublic) byId("map-stage").dataset.state = "loading";
    const [frame, shapes] = await Promise.all([get(study, `map?${query}`), fresh && get(study, "geometry")]);
    if (!panes) createPanes();
    if (fresh) geometry = { study, ...shapes };
    const layout = frame.panes.length === 1 ? "single" : isWide(geometry.bounds) ? "stacked" : "beside";
    Object.assign(byId("map-stage").dataset, { state: "ready", layout });
    latest = frame;
    prevalens.drawControls(frame);
    prevalens.drawLegend(byId("map-legend"), frame);
    frame.panes.forEach((content, index) => panes[index].paint(geometry, content, frame));
    if (frame.panes.length > 1 && panes[1].wasHidden) panes[1].follow(panes[0]);
    panes[1].wasHidden = frame.panes.length === 1;
    if (fresh) loadOutlines();
  }

  // One request at a time: a fast drag skips the steps that it has already passed.
  async function catchUp() {
    while (wanted !== shown) {
      const request = wanted;
      try {
        await draw(request);
      } catch (error) {
        byId("map-stage").dataset.state = "error";
        console.warn("The map could not be drawn.", error);
      }
      shown = request;
      byId("map-stage").dataset.shown = request.query;
    }
    drawing = null;
    return latest?.controls;
  }

  // Resolves, once the map is drawn, to the state that the toolbar should have.
  function show(study, query, isPublic) {
    const isDrawn = !drawing && query === shown?.query && byId("map-stage").dataset.state === "ready";
    if (isDrawn) return latest.controls;
    wanted = { study, query, isPublic };
    return (drawing ??= catchUp());
  }

  async function loadOutlines() {
    const target = geometry;
    target.outlines = await get(target.study, "outlines");
    if (target === geometry) panes.forEach((pane) => pane.drawOutlines(target.outlines));
  }

  function highlight(row, neighbours) {
    panes?.forEach((pane) => pane.highlight(row, neighbours));
    if (row !== highlighted) panes?.[0].reveal(row);
    highlighted = row;
  }

  // West, south, east and north, or null while the whole map is in view.
  function extent() {
    const bounds = panes?.[0].map.getBounds();
    if (!bounds || bounds.contains(geometry.bounds)) return null;
    return [bounds.getWest(), bounds.getSouth(), bounds.getEast(), bounds.getNorth()];
  }

  // Without an extent, the map shows its region, or else all of itself.
  function goTo([west, south, east, north] = []) {
    const [pane] = panes ?? [];
    if (!pane?.geometry) return;
    if (west !== undefined) pane.map.fitBounds([[south, west], [north, east]], { animate: false });
    else if (latest.region == null) pane.fit();
  }

  function closeIn(rows) {
    const [pane] = panes;
    pane.closeIn(rows.reduce((all, row) => all.extend(pane.polygons[row].getBounds()), L.latLngBounds([])).pad(0.3));
    pane.element.scrollIntoView({ block: "nearest" });
  }

  prevalens.map = {
    show,
    highlight,
    loadOutlines,
    extent,
    closeIn,
    goTo,
    controls: () => latest?.controls,
    period: () => latest?.time?.at ?? null,
    panes: () => panes,
    layer: () => latest?.layer,
    isBehind: () => wanted !== asked,
  };
})();
