// The browser's Back and Forward buttons walk through the views, and Back closes an open dialog.
(() => {
  const prevalens = (window.prevalens ??= {});
  const PLACES = ["study", "layer", "region", "pinned", "against", "difference", "running", "public", "inquiry", "place", "near"]; // each change is a step
  const dialogs = new Set();
  let view;
  let address;
  let lastChange;
  let returning = false;
  let visits = 0;

  // `depth` counts the app's own entries behind this one.
  function write(isStep) {
    const state = { depth: (history.state?.depth ?? 0) + Number(isStep) };
    history[isStep ? "pushState" : "replaceState"](state, "", address);
  }

  // A run of changes of one kind, such as a dragged slider's, is one step. A fit that arrives is none.
  function record(next, nextAddress) {
    const differs = (key) => key !== "extent" && JSON.stringify(next[key]) !== JSON.stringify(view?.[key]);
    const changed = Object.keys(next).filter(differs);
    const arrived = view?.running && !next.running && next.study === view.study;
    const isNew = changed.join() !== lastChange || changed.some((key) => PLACES.includes(key));
    const isStep = Boolean(view && changed.length && isNew && !arrived && !returning);
    visits += Number(returning);
    [view, address, lastChange, returning] = [next, nextAddress, returning ? null : changed.join(), false];
    write(isStep);
    return visits;
  }

  // Panning and zooming are no steps, but a bookmark keeps them.
  function amend(extent) {
    if (!address || returning || location.search !== address) return;
    const parts = new URLSearchParams(address);
    if (extent) parts.set("extent", extent);
    else parts.delete("extent");
    address = `?${parts}`;
    write(false);
  }

  function dialog(id, opened) {
    if (!opened) return dialogs.delete(id);
    dialogs.add(id);
    if (!history.state?.depth) write(true); // or Back would leave the page
  }

  // Ask for the view in the address, if Back or Forward is still waiting for it.
  function retry() {
    if (returning) dash_clientside.set_props("address", { data: `${location.search}&at=${Date.now()}` });
    return returning;
  }

  addEventListener("popstate", () => {
    lastChange = null;
    if (dialogs.size) {
      dialogs.forEach((id) => dash_clientside.set_props(id, { opened: false }));
      if (location.search !== address) write(true);
    } else if (location.search !== address) {
      returning = true;
      retry();
    }
  });

  prevalens.history = { record, amend, retry, dialog };
})();
