// Holds what the analyst is looking at. A change goes to the map first, then to the address bar and the panels.
(() => {
  const prevalens = (window.prevalens ??= {});
  const SETTLE_MS = 150; // the panels wait for a dragged slider to rest; the map does not
  const RETRY_MS = 500;
  const published = {};
  let view = {};
  let timer;
  let changes = 0;
  let attempt = 0;
  let retryMs = RETRY_MS;

  // The inverse of View.from_query in callbacks/shell/view.py.
  function query({ pinned, ...rest }) {
    const flat = { ...rest, pinned: pinned?.job, pinned_step: pinned?.step, pinned_period: pinned?.period };
    const given = Object.entries(flat).filter(([, value]) => value != null && value !== false);
    return new URLSearchParams(given).toString();
  }

  function publish(controls) {
    const { study, job, running, step, pinned, region, per, period, above, against, priority_by, priority_count } = view;
    const result = { study, job, public: view.public, threshold: view.threshold, attempt };
    const visit = prevalens.history.record(view, `?${query(view)}`);
    const updates = {
      view: { data: { ...view, extent: undefined } },
      "view-result": { data: { ...result, visit } }, // going back must also move the sliders
      "view-running": { data: { study, job, running, attempt } },
      "view-step": { data: { ...result, step, pinned } },
      "view-place": { data: { ...result, step, pinned, region, per, above, against } },
      "view-period": { data: { ...result, step, pinned, region, per, above, period, against, area: against && view.area, alert: view.alert } },
      "view-priority": { data: { ...result, step, region, per, above, priority_by, priority_count } },
      selection: { data: view.area ?? null },
      "public-switch": { checked: view.public },
      ...prevalens.inquiry.follow({ ...result, step, per }),
      ...controls,
    };
    for (const [id, props] of Object.entries(updates)) {
      if (published[id] === JSON.stringify(props)) continue;
      published[id] = JSON.stringify(props);
      const held = dash_component_api.getLayout(id)?.props ?? {};
      const differs = ([name, value]) => JSON.stringify(held[name] ?? null) !== JSON.stringify(value);
      if (Object.entries(props).some(differs)) dash_clientside.set_props(id, props); // each one costs a render
    }
  }

  async function change(patch, settle = 0) {
    const next = { ...view, ...patch };
    if (JSON.stringify(next) === JSON.stringify(view)) return;
    const { area, extent, inquiry, place, near, rings, from_period, to_period, expected_from, ...drawn } = next;
    const goTo = "extent" in patch && (extent !== view.extent || next.study !== view.study);
    [view, retryMs] = [next, RETRY_MS];
    clearTimeout(timer);
    const turn = ++changes;
    const controls = await prevalens.map.show(view.study, query(drawn), view.public);
    if (turn !== changes) return;
    if (goTo) prevalens.map.goTo(extent?.split(",").map(Number));
    note(prevalens.map.extent());
    timer = setTimeout(publish, settle, controls);
  }

  function note(extent) {
    view = { ...view, extent: extent?.map((degrees) => degrees.toFixed(5)).join() ?? null };
  }

  // The map has been panned or zoomed. No panel depends on that, so only the address follows.
  function moved(extent) {
    note(extent);
    prevalens.history.amend(view.extent);
  }

  // The sliders hold positions along the axes; the grid turns them into a step.
  function slide(positions, grid) {
    if (!grid?.axes.length || grid.job !== view.job || positions.length !== grid.axes.length) return;
    const step = positions.reduce((steps, position) => steps[position], grid.steps);
    change({ step: step === grid.selected ? null : step }, SETTLE_MS);
  }

  // The text beside each slider, which a screen reader is told too.
  function describe(positions, grid) {
    const texts = positions.map((position, axis) => grid?.axes[axis]?.[position] ?? "");
    document.querySelectorAll(".penalty [role=slider]").forEach((thumb, axis) => (thumb.ariaValueText = texts[axis]));
    return texts;
  }

  function togglePin(grid) {
    const pinned = view.pinned ? null : { job: view.job, step: view.step ?? grid.selected, period: prevalens.map.period() };
    change({ pinned, difference: false });
  }

  // A panel whose answer was lost would go on showing an earlier view, so all ask again, ever less often.
  addEventListener("prevalens:unanswered", () => {
    if (!view.study || prevalens.history.retry()) return;
    clearTimeout(timer);
    timer = setTimeout(() => (attempt++, publish(prevalens.map.controls())), (retryMs *= 2));
  });

  // The server decides what carries over to another indicator. Only the browser knows the zoom.
  function openIndicator(study) {
    if (study && study !== view.study) dash_clientside.set_props("open-request", { data: { study, extent: view.extent, at: Date.now() } });
  }

  function setAgainst(against, layer) {
    if ((against ?? null) !== (view.against ?? null)) change({ against: against ?? null, layer: against ? layer : null, pinned: null, difference: false });
  }

  const showPeriod = (period) => change({ period }, SETTLE_MS);
  prevalens.view = { change, slide, describe, togglePin, showPeriod, openIndicator, setAgainst, moved, get: () => view };
})();
