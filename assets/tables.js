// A table's edge must fall between two columns: through one, 273.9 would read as 27.
(() => {
  const prevalens = (window.prevalens ??= {});

  function widenNames(api) {
    const [names] = api.isDestroyed() ? [] : api.getDisplayedLeftColumns();
    if (!names) return;
    const { left, right } = api.getHorizontalPixelRange();
    if (right <= left) return; // out of sight
    let room = right - left + names.getActualWidth();
    for (const column of api.getDisplayedCenterColumns()) {
      const { width } = column.getColDef();
      if (room - width < names.getMinWidth()) break;
      room -= width;
    }
    api.setColumnWidths([{ key: names, newWidth: Math.floor(room) }]);
  }

  const fitNames = ({ api }) => requestAnimationFrame(() => widenNames(api));
  window.dashAgGridFunctions = { fitNames };
  prevalens.fitTable = (id) => dash_ag_grid.getApiAsync(id).then((api) => fitNames({ api }), () => null);
})();
