// Shows the step that a new study has reached. The steps themselves are in callbacks/studies/new_study.py.
(() => {
  const prevalens = (window.prevalens ??= {});
  const FORWARD = { files: "Next: columns", columns: "Next: check the match", check: "Start the analysis" };
  const STEPS = Object.keys(FORWARD);
  // By the draft's purpose: the dialog's title, and what the first step asks for.
  const WORDS = {
    new: ["New study", "Choose two files, or drop them on their boxes."],
    boundaries: ["New study", "The boundaries are the saved study's. Choose a table."],
    change: ["Change a study", "The saved study's files are filled in, as far as they were kept. The study itself stays as it is."],
    period: ["Add a period", "Choose the new period's table, with the same columns as before. This makes a new version, and leaves the old one as it is."],
  };
  const stepsOf = (draft) => STEPS.filter((step) => step !== "columns" || draft?.purpose !== "period");
  const set = (part, props) => dash_clientside.set_props(`new-study-${part}`, props);
  let shown = STEPS[0];

  function show(draft, sending, working) {
    const step = draft?.step ?? STEPS[0];
    const purpose = draft?.purpose ?? "new";
    const forward = purpose === "period" ? { files: FORWARD.columns, check: "Add the period" } : FORWARD;
    set("dialog", { title: WORDS[purpose][0] });
    set("intro", { children: WORDS[purpose][1] });
    set("files", { "data-purpose": purpose });
    for (const name of STEPS) {
      set(name, { hidden: name !== step, "aria-busy": String(Boolean(working)) });
      set(`${name}-name`, { hidden: !stepsOf(draft).includes(name), "aria-current": name === step ? "step" : "false" });
    }
    const blocked = Boolean(sending) || (step === "check" && !draft.ready);
    const unread = step === "columns" && !Object.keys(draft.columns).length;
    set("next", { children: unread ? "Read the files again" : forward[step], disabled: blocked });
    set("back", { disabled: step === STEPS[0] || Boolean(working) });
    set("discard", { disabled: Boolean(working) });
    set("busy", { children: working ? "Working. A large file can take a minute." : "" });
    // The button that had the focus was disabled meanwhile; the keyboard carries on from the step's top.
    if (step !== shown) setTimeout(() => focusStep(step), 100);
    shown = step;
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

  function seed(uploads) {
    prevalens.upload.adopt(uploads);
    set("dialog", { opened: true });
  }

  function reset() {
    prevalens.upload.clear();
    set("dialog", { opened: false });
    set("draft", { data: null });
    for (const part of ["problem", "question", "columns", "check"]) set(part, { children: "" });
  }

  prevalens.newStudy = { show, back, seed, reset };
})();
