// Buttons in lists that are redrawn, and what goes with each request to the server.
(() => {
  // `data-request` names a store and `data-detail` is what to put there; see callbacks/shell/dialogs.py.
  document.addEventListener("click", ({ target }) => {
    const { request, detail } = target.closest?.("[data-request]")?.dataset ?? {};
    if (request) dash_clientside.set_props(request, { data: { ...JSON.parse(detail), at: Date.now() } });
  });

  // Only charts need Dash's slow polyfill, and they arrive as answers to callbacks. See app.py.
  let polyfill;
  const polyfilled = () =>
    (polyfill ??= new Promise((onload) => {
      const src = document.querySelector("meta[name=polyfill]")?.content;
      if (!src) return onload();
      const onerror = () => onload((polyfill = null));
      document.body.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
    }));

  // Reloading leads to the login form and then back to the same view. The caller is left waiting meanwhile.
  const fetchAsUsual = window.fetch.bind(window);
  window.fetch = async (...request) => {
    const isCallback = String(request[0]).includes("/_dash-update-component");
    const [response] = await Promise.all([fetchAsUsual(...request), isCallback && polyfilled()]);
    return response.status === 401 ? new Promise(() => location.reload()) : response;
  };
})();
