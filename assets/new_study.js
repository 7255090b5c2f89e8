// Shows the step that a new study has reached, and which draft the dialog holds.
// The steps themselves are in callbacks/studies/new_study.py.
(() => {
  const prevalens = (window.prevalens ??= {});
  const FORWARD = { files: "Next: columns", columns: "Next: check the match", check: "Start the analysis" };
  const STEPS = Object.keys(FORWARD);
  // By the draft's purpose: the dialog's title, and what the first step asks for.
  const WORDS = {
    new: ["New study", "Choose two files, or drop them on their boxes."],
    boundaries: ["New study", "The boundaries are the saved study's. Choose a table."],
    indicator: ["Add an indicator", "The boundaries are the project's. Choose a table."],
    change: ["Change a study", "The saved study's files are filled in, as far as they were kept. The study itself stays as it is."],
    period: ["Add a period", "Choose the new period's table, with the same columns as before. This makes a new version. The present one is kept too, and older ones are deleted."],
  };
  const stepsOf = (draft) => STEPS.filter((step) => step !== "columns" || draft?.purpose !== "period");
  const set = (part, props) => dash_clientside.set_props(`new-study-${part}`, props);
  const keyOf = ({ purpose, study }) => `${purpose} ${study}`;
  const FRESH = { purpose: "new", study: "" };
  let shown = STEPS[0];
  let state = {}; // what `show` was last given
  let wanted = FRESH; // each button that opens the dialog has a draft of its own
  let loaded = false; // whether the dialog holds that draft yet
  let asking = false; // whether the server has been asked for it
  let waiting; // a request to open another, made while the server works on this one

  function show(draft, sending, working) {
    state = { draft, sending, working };
    const step = draft?.step ?? STEPS[0];
    const { purpose } = wanted;
    const forward = purpose === "period" ? { files: FORWARD.columns, check: "Add the period" } : FORWARD;
    set("dialog", { title: WORDS[purpose][0] });
    set("intro", { children: WORDS[purpose][1] });
    set("files", { "data-purpose": purpose });
    for (const name of STEPS) {
      set(name, { hidden: name !== step || !loaded, "aria-busy": String(Boolean(working)) });
      set(`${name}-name`, { hidden: !stepsOf(draft).includes(name), "aria-current": name === step ? "step" : "false" });
    }
    const blocked = Boolean(sending) || !loaded || (step === "check" && !draft.ready);
    const unread = step === "columns" && !Object.keys(draft.columns).length;
    set("next", { children: unread ? "Read the files again" : forward[step], disabled: blocked });
    set("back", { disabled: step === STEPS[0] || Boolean(working) });
    set("discard", { disabled: Boolean(working) });
    set("busy", { children: working ? "Working. A large file can take a minute." : "" });
    // The button that had the focus was disabled meanwhile; the keyboard carries on from the step's top.
    if (step !== shown) setTimeout(() => focusStep(step), 100);
    shown = step;
    if (waiting && !working) setTimeout(open, 0, waiting, (waiting = null));
  }

  // Taking the focus from a field that the analyst has already reached would close its menu.
  function focusStep(step) {
    const page = document.getElementById(`new-study-${step}`);
    if (!page?.contains(document.activeElement)) page?.focus();
  }

  function back(_clicks, draft) {
    const steps = stepsOf(draft);
    for (const part of ["problem", "question"]) set(part, { children: "" });
    set("draft", { data: { ...draft, step: steps[steps.indexOf(draft.step) - 1] ?? steps[0] } });
  }

  function hold(request, isLoaded) {
    [wanted, loaded, asking] = [{ purpose: request.purpose, study: request.study }, isLoaded, false];
    prevalens.upload.adopt({});
    set("draft", { data: null });
    for (const part of ["problem", "question", "columns", "check"]) set(part, { children: "" });
    show(null, false, state.working);
  }

  // The header's button gives its click count, and the others a purpose and a study.
  function open(asked) {
    const request = asked.purpose ? asked : FRESH;
    dash_clientside.set_props("studies-dialog", { opened: false });
    set("dialog", { opened: true });
    if (keyOf(request) === keyOf(wanted) && (loaded || state.working)) return;
    if (state.working) return void (waiting = request);
    const saved = prevalens.drafts.get(keyOf(request));
    hold(request, !saved && !request.study);
    asking = !loaded;
    if (asking) set("from", { data: { ...wanted, saved, at: Date.now() } });
  }

  // The server's answer to that. Without uploads, the draft was saved already or its study is gone.
  function seed(uploads) {
    if (!asking) return;
    if (!uploads) return reset();
    [loaded, asking] = [true, false];
    prevalens.upload.adopt(uploads);
    show(state.draft, state.sending, state.working);
  }

  function remember(draft, uploads, opened) {
    prevalens.drafts.setOpen(opened ? wanted : null);
    if (!loaded) return;
    const controls = dash_clientside.callback_context.inputs_list.filter(Array.isArray).flat();
    const entries = Object.fromEntries(controls.map(({ id, value }) => [id.name, value ?? null]));
    const isBegun = draft || Object.keys(uploads ?? {}).length;
    prevalens.drafts.put(keyOf(wanted), isBegun ? { draft, uploads, entries } : undefined);
  }

  function resume() {
    const request = prevalens.drafts.wasOpen();
    if (request) open(request);
  }

  function reset() {
    prevalens.upload.clear();
    if (loaded || asking) prevalens.drafts.put(keyOf(wanted), undefined);
    set("dialog", { opened: false });
    hold(FRESH, false);
  }

  // The draft stays remembered, and its button asks for it again.
  addEventListener("prevalens:unanswered", ({ detail }) => {
    if (detail.inputs.some(({ id }) => id === "new-study-from")) set("dialog", { opened: false });
  });

  prevalens.newStudy = { show, back, open, seed, remember, resume, reset };
})();
