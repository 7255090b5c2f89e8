// The browser's Back and Forward buttons walk through the views, and Back closes an open dialog.
(() => {
  const prevalens = (window.prevalens ??= {});
  const PLACES = ["study", "layer", "region", "pinned", "difference", "running", "public"]; // each change is a step
  const dialogs = new Set();
  let view;
  let address;
  let lastChange;
  let returning = false;
  let visits = 0;

  // `depth` counts the app's own entries behind this one.
  function write(isStep, area = prevalens.selection.get()) {
    const state = { depth: (history.state?.depth ?? 0) + Number(isStep), area };
    history[isStep ? "pushState" : "replaceState"](state, "", address);
  }

  // A run of changes of one kind, such as a dragged slider's, is one step. A fit that arrives is none.
  function record(next, nextAddress) {
    const changed = Object.keys(next).filter((key) => JSON.stringify(next[key]) !== JSON.stringify(view?.[key]));
    const arrived = view?.running && !next.running && next.study === view.study;
    const isNew = changed.join() !== lastChange || changed.some((key) => PLACES.includes(key));
    const isStep = Boolean(view && changed.length && isNew && !arrived && !returning);
    if (returning) {
      visits += 1;
      prevalens.selection.set(history.state?.area ?? null, false);
    }
    [view, address, lastChange, returning] = [next, nextAddress, returning ? null : changed.join(), false];
    write(isStep);
    return visits;
  }

  function selected(area) {
    if (!view) return;
    write(lastChange !== "area", area);
    lastChange = "area";
  }

  function dialog(id, opened) {
    if (!opened) return dialogs.delete(id);
    dialogs.add(id);
    if (!history.state?.depth) write(true); // or Back would leave the page
  }

  addEventListener("popstate", ({ state }) => {
    lastChange = null;
    if (dialogs.size) {
      dialogs.forEach((id) => dash_clientside.set_props(id, { opened: false }));
      if (location.search !== address) write(true);
    } else if (location.search === address) {
      prevalens.selection.set(state?.area ?? null, false);
    } else {
      returning = true;
      dash_clientside.set_props("address", { data: `${location.search}&at=${Date.now()}` });
    }
  });

  prevalens.history = { record, selected, dialog };
})();
