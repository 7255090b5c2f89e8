// The selected area, shared by the map, the tables, the charts and the search box.
(() => {
  const prevalens = (window.prevalens ??= {});
  const trigger = () => dash_clientside.callback_context.triggered[0]?.value;
  let selected = null;

  function set(row, isStep = true) {
    if (row === selected) return;
    selected = row;
    if (isStep) prevalens.history.selected(row);
    dash_clientside.set_props("selection", { data: row });
  }

  function setIfAny(row) {
    if (row != null) set(Number(row));
  }

  prevalens.selection = {
    set,
    get: () => selected,
    clear: (isStep) => set(null, isStep),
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
      const node = grid.getRowNode(String(selected));
      if (!node) return grid.deselectAll();
      node.setSelected(true, true);
      requestAnimationFrame(() => grid.isDestroyed() || grid.ensureNodeVisible(node));
    },
  };
})();
