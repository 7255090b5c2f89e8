// The Export dialog. Links follow the form at once, so a download never has an earlier audience or title.
(() => {
  const INTERNAL_ONLY = ["bundle.zip", "recipe.toml"];
  const PAUSE_MS = 350; // the preview waits until typing stops
  let timer, previewed;

  function links(view, files, ...values) {
    const dash = window.dash_clientside;
    const context = dash.callback_context;
    const names = context.outputs_list[0].map((output) => output.id["export-file"]);
    const form = Object.fromEntries(context.inputs_list.slice(2).map((input, i) => [input.id.slice(7), values[i]]));
    if (form.panel === "1") delete form.panel;
    const extent = view && !form.region ? window.prevalens.map.extent() : null; // a region is drawn whole
    const { zoom, ...options } = { ...form, extent: form.zoom ? extent?.map((degrees) => degrees.toFixed(5)) : null };
    const given = (values) => Object.entries(values ?? {}).filter(([, value]) => `${value ?? ""}` !== "");
    const query = new URLSearchParams(Object.fromEntries([...given(view?.query), ...given(options)])).toString();
    const request = view && { study: view.study, job: view.job, step: view.query.step, query };

    if (JSON.stringify(request) !== previewed) {
      previewed = JSON.stringify(request);
      clearTimeout(timer);
      timer = setTimeout(() => dash.set_props("export-request", { data: request }), view && files ? PAUSE_MS : 0);
      // Or the dialog would reopen on the last preview, which may be internal or of another study.
      if (!view) for (const id of ["export-picture", "export-withheld"]) dash.set_props(id, { children: null });
    }
    const isPanel = form.panel || form.beside?.length;
    const file = (name) => (isPanel ? name.replace(/^map\./, "panel.") : name);
    const offered = (name) => view?.job && files?.includes(name) && (form.audience === "internal" || !INTERNAL_ONLY.includes(name));
    return [
      names.map((name) => (offered(name) ? `/export/${view.study}/${view.job}/${file(name)}?${query}` : null)),
      names.map((name) => !offered(name)),
      form.audience === "internal",
      !extent,
    ];
  }

  window.dash_clientside = { ...window.dash_clientside, prevalens_export: { links } };
})();
