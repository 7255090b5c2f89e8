// Shows the step that a new study has reached. The steps themselves are in callbacks/studies/new_study.py.
(() => {
  const prevalens = (window.prevalens ??= {});
  const FORWARD = { files: "Next: columns", columns: "Next: check the match", check: "Start the analysis" };
  const STEPS = Object.keys(FORWARD);
  const set = (part, props) => dash_clientside.set_props(`new-study-${part}`, props);
  let shown = STEPS[0];

  function show(draft, sending, working) {
    const step = draft?.step ?? STEPS[0];
    for (const name of STEPS) {
      set(name, { hidden: name !== step, "aria-busy": String(Boolean(working)) });
      set(`${name}-name`, { "aria-current": name === step ? "step" : "false" });
    }
    const blocked = Boolean(sending) || (step === "check" && !draft.ready);
    const unread = step === "columns" && !Object.keys(draft.columns).length;
    set("next", { children: unread ? "Read the files again" : FORWARD[step], disabled: blocked });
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
    set("problem", { children: "" });
    set("draft", { data: { ...draft, step: STEPS[STEPS.indexOf(draft.step) - 1] ?? STEPS[0] } });
  }

  function reset() {
    prevalens.upload.clear();
    set("dialog", { opened: false });
    set("draft", { data: null });
    for (const part of ["problem", "columns", "check"]) set(part, { children: "" });
  }

  prevalens.newStudy = { show, back, reset };
})();
