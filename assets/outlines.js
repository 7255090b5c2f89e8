// Sends a file of outlines to the open study. Dash has no plain file input, so this makes one.
(window.prevalens ??= {}).chooseOutlines = (study) => {
  const set = dash_clientside.set_props;
  const input = Object.assign(document.createElement("input"), { type: "file", multiple: true });
  input.onchange = async () => {
    const body = new FormData();
    for (const file of input.files) body.append("files", file);
    set("outlines-choose", { loading: true });
    const response = await prevalens.requests.send(`/studies/${study}/outlines`, { method: "POST", body }).catch(() => null);
    const problem = response ? await response.text() : "The file did not arrive. Choose it again.";
    set("outlines-choose", { loading: false });
    set("outlines-problem", { children: problem });
    if (response?.ok) set("outlines-sent", { data: Date.now() });
  };
  input.click();
};
