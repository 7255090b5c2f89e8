// Buttons in lists that are redrawn, and what happens when a login runs out.
(() => {
  // `data-request` names a store and `data-detail` is what to put there; see callbacks/shell/dialogs.py.
  document.addEventListener("click", ({ target }) => {
    const { request, detail } = target.closest?.("[data-request]")?.dataset ?? {};
    if (request) dash_clientside.set_props(request, { data: { ...JSON.parse(detail), at: Date.now() } });
  });

  // Reloading leads to the login form and then back to the same view. The caller is left waiting meanwhile.
  const fetchAsUsual = window.fetch.bind(window);
  window.fetch = async (...request) => {
    const response = await fetchAsUsual(...request);
    return response.status === 401 ? new Promise(() => location.reload()) : response;
  };
})();
