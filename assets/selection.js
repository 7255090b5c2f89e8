// The selected area, shared by the map, the tables, the charts and the search box.
(() => {
  const prevalens = (window.prevalens ??= {});
  const trigger = () => dash_clientside.callback_context.triggered[0]?.value;
  const set = (area) => prevalens.view.change({ area });

  function setIfAny(row) {
    if (row != null) set(Number(row));
  }

  // Enter takes the first match, unless the arrow keys have chosen another.
  addEventListener("keydown", ({ key, target }) => {
    if (key !== "Enter" || target.id !== "map-find" || target.getAttribute("aria-activedescendant")) return;
    document.getElementById(target.getAttribute("aria-controls"))?.querySelector("[role=option]")?.click();
  });

  prevalens.selection = {
    set,
    clear: () => set(null),
    fromChart: () => setIfAny(trigger()?.points[0].customdata),
    fromTable: () => setIfAny(trigger()?.[0]?.row),
    fromLink: () => setIfAny(trigger() ? dash_clientside.callback_context.triggered_id.row : null),

    // The box empties itself, so that the same area can be found again.
    fromSearch(found) {
      if (found == null) return;
      if (found.startsWith("region ")) prevalens.view.change({ region: found.slice("region ".length) });
      else set(Number(found));
      dash_clientside.set_props("map-find", { value: null, searchValue: "" });
    },

    async showInTable(id) {
      const grid = await dash_ag_grid.getApiAsync(id).catch(() => null);
      if (!grid || grid.isDestroyed()) return;
      const node = grid.getRowNode(String(prevalens.view.get().area));
      if (!node) return grid.deselectAll();
      node.setSelected(true, true);
      requestAnimationFrame(() => grid.isDestroyed() || grid.ensureNodeVisible(node));
    },
  };
})();
