// Remembers unfinished studies for as long as this tab lives, so that a reload or a new login loses none.
(() => {
  const prevalens = (window.prevalens ??= {});
  const SAMPLED = ["columns", "area_columns"]; // their examples could be a patient's, so only the names are kept
  let held;

  const place = () => `new-study ${document.querySelector(".account-name")?.textContent ?? ""}`;

  function all() {
    try {
      held ??= JSON.parse(sessionStorage.getItem(place()));
    } catch {} // storage may be forbidden or full, and then drafts last until a reload
    return (held ??= { drafts: {} });
  }

  function write() {
    try {
      sessionStorage.setItem(place(), JSON.stringify(all()));
    } catch {}
  }

  function put(key, saved) {
    const names = (part) => [part, Object.fromEntries(Object.keys(saved.draft[part]).map((name) => [name, []]))];
    const draft = saved?.draft && { ...saved.draft, ...Object.fromEntries(SAMPLED.map(names)) };
    all().drafts[key] = saved && { ...saved, draft };
    write();
  }

  // The server keeps the files of a page that was left for a few minutes only.
  function tell(query) {
    const uploads = Object.values(all().drafts).flatMap((saved) => Object.values(saved?.uploads ?? {}));
    for (const { id } of uploads) fetch(`/uploads/${id}${query}`, { method: "PATCH", keepalive: true }).catch(() => {});
  }

  addEventListener("pagehide", () => held && tell("?left"));
  addEventListener("pageshow", ({ persisted }) => persisted && held && tell(""));

  prevalens.drafts = {
    put,
    get: (key) => all().drafts[key],
    setOpen: (request) => ((all().open = request), write()),
    wasOpen: () => (tell(""), all().open),
  };
})();
