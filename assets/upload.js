// Streams files to the server with PUT, which copes with sizes that would crash a tab if read into memory.
// Each box in callbacks/studies/new_study_files.py is a `.upload` element; what has arrived goes to its store.
(() => {
  const prevalens = (window.prevalens ??= {});
  const PART = /\.(shp|shx|dbf|prj|cpg|gpkg-wal)$/i; // of a shapefile, or a GeoPackage's log
  const arrived = {}; // role -> { id, names }
  const sending = {}; // role -> the request under way
  const drawn = new Set(); // the roles whose boxes have shown something

  const boxOf = (role) => document.querySelector(`.upload[data-role="${role}"]`);
  const stem = (name) => name.replace(/\.[^.]*$/, "").toLowerCase();
  const size = (bytes) => (bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);
  const newId = () =>
    Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");
  const discard = (id) => fetch(`/uploads/${id}`, { method: "DELETE", keepalive: true }).catch(() => {});

  function show(role, { progress = null, status = "", problem = "" } = {}) {
    drawn.add(role);
    const names = arrived[role]?.names.join(", ") ?? "";
    const set = (part, props) => dash_clientside.set_props(`upload-${role}-${part}`, props);
    set("status", { children: status || names });
    set("problem", { children: problem });
    set("progress", { hidden: progress === null, value: String(progress ?? 0) });
    set("remove", { hidden: !names && progress === null, children: progress === null ? "Remove" : "Cancel" });
  }

  function publish() {
    dash_clientside.set_props("new-study-uploads", { data: { ...arrived } });
    dash_clientside.set_props("new-study-sending", { data: Object.keys(sending).length > 0 });
    for (const part of ["problem", "question"]) dash_clientside.set_props(`new-study-${part}`, { children: "" });
  }

  function put(role, id, file, onProgress) {
    return new Promise((resolve, reject) => {
      const request = (sending[role] = new XMLHttpRequest());
      const fail = (reason) => reject(new Error(reason));
      const broken = `${file.name} did not arrive. Check that Prevalens is running and that the file is not a folder or open elsewhere, then choose it again.`;
      request.open("PUT", `/uploads/${id}?${new URLSearchParams({ role, name: file.name })}`);
      request.upload.onprogress = (event) => onProgress(event.loaded);
      request.onabort = () => fail("");
      request.onerror = () => prevalens.requests.requireLogin().then(() => fail(broken));
      request.onload = async () => {
        if (request.status === 401) await prevalens.requests.requireLogin();
        const explained = request.getResponseHeader("Content-Type")?.startsWith("text/plain");
        if (request.status === 201) resolve();
        else fail(explained ? request.responseText : broken);
      };
      request.send(file);
    });
  }

  // Parts of one shapefile may be chosen a few at a time. Anything else replaces all that was there,
  // so that parts of two versions are never mixed.
  function joins(earlier, names) {
    const all = [...(earlier?.names ?? []), ...names];
    const isPart = (name) => (PART.test(name) || (/\.gpkg$/i.test(name) && all.includes(`${name}-wal`))) && stem(name) === stem(all[0]);
    return earlier && all.every(isPart) && new Set(all).size === all.length;
  }

  function objection({ multiple, limit }, files) {
    if (files.length > 1 && multiple !== "true") return "Choose one file here.";
    const large = files.find((file) => file.size > Number(limit));
    if (large) return `${large.name} is ${size(large.size)}, over the limit of ${size(Number(limit))}. Remove unused columns or rows, or save it as Parquet.`;
    const empty = files.find((file) => file.size === 0);
    return empty && `${empty.name} is empty. Save it again, then choose it again.`;
  }

  async function send(role, files) {
    if (!files.length || sending[role]) return;
    const problem = objection(boxOf(role).dataset, files);
    if (problem) return show(role, { problem });
    const earlier = arrived[role];
    const names = files.map((file) => file.name);
    const kept = joins(earlier, names) ? earlier : { id: newId(), names: [] };
    const total = files.reduce((sum, file) => sum + file.size, 0);
    let done = 0;
    let outcome = {};
    const report = (loaded) =>
      show(role, { progress: (done + loaded) / total, status: `Sending ${size(done + loaded)} of ${size(total)}` });
    try {
      for (const file of files) {
        const sent = put(role, kept.id, file, report);
        publish();
        report(0);
        await sent;
        done += file.size;
      }
      arrived[role] = { id: kept.id, names: [...kept.names, ...names] };
      if (earlier && kept !== earlier) discard(earlier.id);
    } catch (error) {
      if (kept !== earlier) discard(kept.id);
      outcome = { problem: error.message };
    }
    delete sending[role];
    show(role, outcome);
    publish();
  }

  function remove(role) {
    if (sending[role]) return sending[role].abort();
    if (arrived[role]) discard(arrived[role].id);
    delete arrived[role];
    show(role);
    publish();
  }

  function clear() {
    Object.values(arrived).forEach(({ id }) => discard(id));
    adopt({});
  }

  // Shows another draft's files. Those of this one stay on the server.
  function adopt(uploads) {
    Object.values(sending).forEach((request) => request.abort());
    Object.keys(arrived).forEach((role) => delete arrived[role]);
    Object.assign(arrived, uploads);
    dash_clientside.set_props("new-study-uploads", { data: { ...arrived } });
    for (const role of new Set([...drawn, ...Object.keys(arrived)])) show(role);
  }

  // Dash has no plain file input. A new one each time also lets the same file be chosen twice.
  function choose({ role, multiple }) {
    const input = Object.assign(document.createElement("input"), { type: "file", multiple: multiple === "true" });
    input.onchange = () => send(role, [...input.files]);
    input.click();
  }

  document.addEventListener("click", ({ target }) => {
    const box = target.closest?.(".upload");
    if (box && target.closest(".upload-choose")) choose(box.dataset);
    if (box && target.closest(".upload-remove")) remove(box.dataset.role);
  });

  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, (event) => {
      const box = event.target.closest?.(".upload");
      // A file dropped beside a box must not replace the page.
      if (event.target.closest?.(".new-study")) event.preventDefault();
      box?.toggleAttribute("data-over", type === "dragover");
      if (box && type === "drop") send(box.dataset.role, [...event.dataTransfer.files]);
    });
  }

  function chooseBundle() {
    const set = dash_clientside.set_props;
    const input = Object.assign(document.createElement("input"), { type: "file", accept: ".zip" });
    input.onchange = async () => {
      const [file] = input.files;
      set("bundle-choose", { loading: true });
      const address = `/bundles?${new URLSearchParams({ name: file.name })}`;
      const response = await prevalens.requests.send(address, { method: "PUT", body: file }).catch(() => null);
      const explained = response?.headers.get("Content-Type")?.startsWith("text/plain");
      const problem = explained ? await response.text() : `${file.name} did not arrive. Choose it again.`;
      set("bundle-choose", { loading: false });
      set("bundle-problem", { children: response?.ok ? "" : problem });
      if (!response?.ok) return;
      set("open-request", { data: { ...(await response.json()), at: Date.now() } });
      set("studies-dialog", { opened: false });
    };
    input.click();
  }

  prevalens.upload = { clear, adopt, chooseBundle };
})();
