// Chooses the place of an inquiry on the map, and outlines it. The place itself is part of the view.
(() => {
  const prevalens = (window.prevalens ??= {});
  const LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
  const BITS = 6;
  const COLOUR = "#c2127a"; // in no palette
  const NOWHERE = { place: null, near: null, rings: null };
  const TEXTS = ["name", "typed", "question", "comment", "signature"];
  const HOW = {
    click: "Click an area on the map to add it, and again to take it out.",
    draw: "Drag a loop on the map to add the areas whose centres it holds.",
    rings: "Click a point on the map, or type it. An area is in the ring that holds its centre.",
  };
  const set = (id, props) => dash_clientside.set_props(id, props);
  const view = () => prevalens.view.get();
  const numbers = (text) => (text ?? "").split(/[\s,]+/).filter(Boolean).map(Number);
  const layers = new Map(); // by pane
  let tool = "click";
  let answer = { kept: null, rings: [] };
  let wasOpen = false;
  let followed;
  let drawn;

  // As `packed` and `unpacked` in callbacks/inquiry/asking.py.
  function pack(rows) {
    const sums = [];
    for (const row of rows) sums[Math.floor(row / BITS)] |= 1 << row % BITS;
    return Array.from(sums, (sum) => LETTERS[sum ?? 0]).join("").replace(/A{5,}/g, (run) => `.${run.length}.`) || null;
  }

  function unpack(text) {
    const rows = new Set();
    let at = 0;
    for (const [, skipped, letter] of (text ?? "").matchAll(/\.(\d{1,6})\.|([\w-])/g)) {
      for (let bit = 0; bit < BITS; bit++) if ((LETTERS.indexOf(letter ?? "A") >> bit) & 1) rows.add(at * BITS + bit);
      at += Number(skipped ?? 1);
    }
    return rows;
  }

  const setRows = (rows) => prevalens.view.change({ ...NOWHERE, place: pack(rows) });

  function clicked(row) {
    if (tool !== "click") return;
    const rows = unpack(view().place);
    if (!rows.delete(row)) rows.add(row);
    setRows(rows);
  }

  // Until the analyst gives rings, they are as wide as the areas nearby.
  function setPoint(near, rings = view().rings) {
    const [lon, lat] = numbers(near);
    if (!rings && Number.isFinite(lon + lat)) {
      const metres = prevalens.map.panes()[0].geometry.points.map((point) => L.latLng(lat, lon).distanceTo(point));
      const width = Number(metres.sort((a, b) => a - b).slice(0, 3).at(-1).toPrecision(1));
      rings = [1, 2, 3].map((ring) => (ring * width) / 1000).join();
    }
    prevalens.view.change({ place: null, near, rings });
  }

  function typed(field, value) {
    const text = value?.trim() || null;
    if (text === (view()[field] ?? null)) return;
    if (field === "near" && text) setPoint(text);
    else prevalens.view.change({ [field]: text });
  }

  // By the even-odd rule.
  function holds(loop, { lat, lng }) {
    const crosses = (from, at) => {
      const to = loop.at(at - 1);
      return from.lat > lat !== to.lat > lat && lng < from.lng + ((to.lng - from.lng) * (lat - from.lat)) / (to.lat - from.lat);
    };
    return loop.filter(crosses).length % 2 === 1;
  }

  function drawLoop(pane, event) {
    if (!view().inquiry || tool !== "draw" || event.button || event.target.closest(".leaflet-control")) return;
    const loop = [pane.map.mouseEventToLatLng(event)];
    const line = L.polygon(loop, { ...pane.onTop, color: COLOUR, weight: 2, dashArray: "4 4" }).addTo(pane.map);
    const ended = new AbortController();
    const on = (name, act) => addEventListener(name, act, { signal: ended.signal });
    const end = () => (ended.abort(), line.remove());
    on("pointermove", (move) => line.setLatLngs((loop.push(pane.map.mouseEventToLatLng(move)), loop)));
    on("pointercancel", end);
    on("pointerup", () => {
      end();
      const [rows, box] = [unpack(view().place), L.latLngBounds(loop)];
      const inside = pane.geometry.points.flatMap((point, row) => (box.contains(point) && holds(loop, L.latLng(point)) ? [row] : []));
      if (inside.length) setRows([...rows, ...inside]);
    });
  }

  function attach(pane) {
    layers.set(pane, L.layerGroup().addTo(pane.map));
    pane.element.addEventListener("pointerdown", (event) => drawLoop(pane, event));
    pane.map.on("click", ({ latlng }) => {
      if (view().inquiry && tool === "rings") setPoint(`${latlng.lng.toFixed(4)},${latlng.lat.toFixed(4)}`);
    });
  }

  function outline() {
    const { study, inquiry, place, near, rings } = view();
    const loaded = [...layers.keys()].map((pane) => pane.geometry?.study);
    const key = JSON.stringify(inquiry && [loaded, place, near, rings, answer.rings]);
    if (key === drawn) return;
    drawn = key;
    for (const [pane, layer] of layers) {
      layer.clearLayers();
      if (!inquiry || pane.geometry?.study !== study) continue;
      const groups = pane.polygons.map(() => 0);
      (near ? answer.rings : [unpack(place)]).forEach((rows, ring) => rows.forEach((row) => row < groups.length && (groups[row] = ring + 1)));
      const lines = prevalens.groupBorders(pane.geometry, groups, true);
      const style = { ...pane.onTop, color: COLOUR };
      layer.addLayer(L.polyline(lines, { ...style, color: "#fff", weight: 6 }));
      layer.addLayer(L.polyline(lines, { ...style, weight: 3 }));
      const [lon, lat] = numbers(near);
      if (!Number.isFinite(lon + lat)) continue;
      for (const km of numbers(rings).filter((each) => each > 0 && each < 5000)) {
        layer.addLayer(L.circle([lat, lon], { ...pane.onTop, radius: 1000 * km, weight: 1, dashArray: "4 4" }));
      }
      layer.addLayer(L.circleMarker([lat, lon], { ...style, radius: 4, color: "#fff", weight: 1.5, fill: true, fillColor: COLOUR, fillOpacity: 1 }));
    }
  }

  function use(next) {
    tool = next;
    const active = view().inquiry ? tool : "";
    document.getElementById("map-stage").dataset.tool = active;
    for (const pane of layers.keys()) pane.map.dragging[active === "draw" ? "disable" : "enable"]();
    set("inquiry-how", { children: HOW[tool] });
    set("inquiry-by-name", { hidden: tool === "rings" });
    set("inquiry-by-point", { hidden: tool !== "rings" });
  }

  // Called with each view. Gives the stores and controls that must follow it, which are none until it opens.
  function follow(fit) {
    const { inquiry, place, near, rings, from_period, to_period, expected_from } = view();
    if (!inquiry && !wasOpen) return {};
    const fitting = near ? "rings" : place && tool === "rings" ? "click" : tool;
    if (fitting !== tool && `${place} ${near}` !== followed) set("inquiry-tool", { value: fitting });
    followed = `${place} ${near}`;
    if (inquiry !== wasOpen) use(tool);
    wasOpen = inquiry;
    outline();
    if (!inquiry) return { inquiry: { hidden: true }, "view-inquiry": { data: null }, "view-inquiry-form": { data: null } };
    const form = { ...fit, from_period, to_period, expected_from };
    return {
      "view-inquiry": { data: { ...form, place, near, rings } },
      "view-inquiry-form": { data: form },
      inquiry: { hidden: false },
      "inquiry-near": { value: near ?? "" },
      "inquiry-rings": { value: rings ?? "" },
    };
  }

  function answered(next) {
    if (next.kept !== answer.kept) {
      set("inquiry-name", { value: next.kept ?? "" });
      set("inquiry-keep", { children: next.kept ? "Rename" : "Keep" });
      set("inquiry-forget", { display: next.kept ? "block" : "none" });
    }
    answer = next;
    outline();
  }

  // A place that comes from a list or from typing may be out of sight, or too small to see.
  async function choose({ key, name, ...change }) {
    set("inquiry-ready", { value: null, searchValue: "" });
    if (!answer.kept && "place" in change && change.place !== view().place) set("inquiry-name", { value: name ?? "" });
    await prevalens.view.change(change);
    const [pane] = prevalens.map.panes();
    const rows = [...unpack(change.place)];
    if (!rows.length) return;
    const bounds = rows.reduce((all, row) => all.extend(pane.polygons[row].getBounds()), L.latLngBounds([]));
    const pixels = pane.map.project(bounds.getNorthWest()).distanceTo(pane.map.project(bounds.getSouthEast()));
    if (pixels < 30 || !pane.map.getBounds().contains(bounds)) prevalens.map.closeIn(rows);
  }

  // It starts from the selected area, if there is one.
  async function open() {
    const { area, place, near } = view();
    set("shell", { className: "shell" }); // a narrow window may be turned to the controls
    set("side-turn", { children: "Method" });
    await prevalens.view.change({ inquiry: true, area: null, place: place ?? (near || area == null ? null : pack([area])) });
    const panel = document.getElementById("inquiry");
    const focus = () => {
      if (panel.hidden) return view().inquiry && requestAnimationFrame(focus);
      if (!panel.contains(document.activeElement)) panel.querySelector("h2").focus();
    };
    focus();
  }

  function close() {
    prevalens.view.change({ inquiry: false });
    document.getElementById("inquiry-open").focus();
  }

  function clear() {
    for (const name of TEXTS) set(`inquiry-${name}`, { value: "" });
    for (const name of ["typed", "keep", "file"]) set(`inquiry-${name}-problem`, { children: "" });
    prevalens.view.change({ ...NOWHERE, from_period: null, to_period: null });
  }

  // A box tells Dash its text a moment after the last key, and a button must not act on less than is there.
  function tellTexts({ target }) {
    if (!target.closest?.("#inquiry button")) return;
    for (const id of TEXTS.map((name) => `inquiry-${name}`)) {
      const value = document.getElementById(id)?.value;
      if (value != null && value !== dash_component_api.getLayout(id).props.value) set(id, { value });
    }
  }

  addEventListener("click", tellTexts, { capture: true });
  addEventListener("keydown", (event) => {
    const button = { "inquiry-typed": "inquiry-add", "inquiry-name": "inquiry-keep" }[event.target.id];
    if (!button || event.key !== "Enter" || event.shiftKey) return;
    event.preventDefault();
    document.getElementById(button).click();
  });

  prevalens.inquiry = { attach, clicked, follow, use, typed, choose, answered, open, close, clear };
})();
