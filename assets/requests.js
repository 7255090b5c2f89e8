// Buttons in lists that are redrawn, and what happens when a request to the server fails.
(() => {
  const prevalens = (window.prevalens ??= {});
  const RETRY_MS = 2000;
  const UNANSWERED = "The server did not answer. Check that Prevalens is running and that you are connected, then try again.";

  // `data-request` names a store and `data-detail` is what to put there; see callbacks/shell/dialogs.py.
  document.addEventListener("click", ({ target }) => {
    const { request, detail } = target.closest?.("[data-request]")?.dataset ?? {};
    if (request) dash_clientside.set_props(request, { data: { ...JSON.parse(detail), at: Date.now() } });
  });

  // The page's own address redirects, or refuses, once a login has ended: ours or a sign-on proxy's.
  // Reloading then leads to the login form and back to the same view. The caller is left waiting meanwhile.
  async function requireLogin() {
    const response = await fetch("/", { method: "HEAD", redirect: "manual" }).catch(() => null);
    if (response?.type === "opaqueredirect" || response?.status === 401) await new Promise(() => location.reload());
  }

  // As `fetch`, for the page's own scripts.
  async function send(...request) {
    const response = await fetch(...request).catch(async (error) => {
      await requireLogin();
      throw error;
    });
    if (response.status === 401) await requireLogin();
    if (response.status === 404) dash_clientside.set_props("open-request", { data: { mend: Date.now() } });
    return response;
  }

  // A callback that fails on the server explains itself, so an error here means that no answer came.
  // Dash would leave its controls busy and its polling stopped. Whatever else waits listens for the event.
  async function resolved(callback, { error }) {
    if (!error || callback.clientside_function) return;
    await requireLogin();
    const notice = { action: "show", id: "unanswered", message: UNANSWERED, color: "red", autoClose: 12_000 };
    dash_clientside.set_props("notices", { sendNotifications: [{ ...notice, closeButtonProps: { "aria-label": "Dismiss" } }] });
    for (const [target, value] of Object.entries(callback.running?.runningOff ?? {})) {
      const [id, property] = target.split(".");
      dash_clientside.set_props(id, { [property]: value });
    }
    for (const { id } of callback.inputs.filter(({ property }) => property === "n_intervals")) {
      const ticks = dash_component_api.getLayout(id).props.n_intervals ?? 0;
      setTimeout(dash_clientside.set_props, RETRY_MS, id, { n_intervals: ticks + 1 });
    }
    dispatchEvent(new CustomEvent("prevalens:unanswered", { detail: callback }));
  }

  // Without a login a download would only fail, in a corner of the browser.
  document.addEventListener("click", async (event) => {
    const link = event.target.closest?.("a[download][href^='/']");
    if (!link) return;
    event.preventDefault();
    const { href, download } = link;
    await requireLogin();
    Object.assign(document.createElement("a"), { href, download }).click();
  });

  prevalens.requests = { requireLogin, send, resolved };
})();
