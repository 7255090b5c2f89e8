// The layer switch and the period slider. They are plain inputs, so a step costs no render of the page.
(() => {
  const prevalens = (window.prevalens ??= {});
  const PLAY_MS = { whole: 8000, least: 120, most: 900 };
  const ONE_SCALE = { title: "Keep the same classes in every period" };
  const make = (tag, properties, ...children) => {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  };
  let bar;
  let stops = [];
  let playing;

  function drawSwitch(box, choices, layer) {
    const labels = choices.map(([label]) => label).join();
    if (box.labels !== labels) {
      box.labels = labels;
      const onchange = ({ target }) => prevalens.view.change({ layer: target.value });
      const radio = () => make("input", { type: "radio", name: box.id, onchange });
      box.replaceChildren(...choices.map(([label]) => make("label", {}, radio(), make("span", {}, label))));
    }
    box.querySelectorAll("input").forEach((input, place) => {
      Object.assign(input, { value: choices[place][1], checked: choices[place][1] === layer });
    });
  }

  // The last stop is the view's default, so the address names no period for it.
  function go(at) {
    bar.range.value = at;
    return prevalens.view.showPeriod(at < stops.length - 1 ? at : null);
  }

  function setPlaying(run) {
    playing = run;
    Object.assign(bar.button, { textContent: run ? "Pause" : "Play", className: run ? "playing" : "" });
  }

  async function play() {
    if (playing) return setPlaying(null);
    const run = {};
    const pause = Math.min(Math.max(PLAY_MS.whole / stops.length, PLAY_MS.least), PLAY_MS.most);
    setPlaying(run);
    prevalens.view.change({ one_scale: true });
    for (let at = (bar.range.valueAsNumber + 1) % stops.length; playing === run && at < stops.length; at++) {
      await Promise.all([go(at), at < stops.length - 1 && new Promise((done) => setTimeout(done, pause))]);
    }
    if (playing === run) setPlaying(null);
  }

  function drawTime(box, time) {
    bar ??= {
      button: make("button", { type: "button", onclick: play }, "Play"),
      range: make("input", {
        type: "range",
        ariaLabel: "Period",
        oninput: () => (setPlaying(null), go(bar.range.valueAsNumber)),
      }),
      text: make("strong"),
      oneScale: make("input", {
        type: "checkbox",
        onchange: ({ target }) => prevalens.view.change({ one_scale: target.checked }),
      }),
    };
    if (!time || time.disabled || time.stops.join() !== stops.join()) setPlaying(null);
    stops = time?.stops ?? [];
    if (!time) return box.replaceChildren();
    if (!box.firstChild) box.append(bar.button, bar.range, bar.text, make("label", ONE_SCALE, bar.oneScale, "One scale"));
    Object.assign(bar.oneScale, { checked: time.oneScale, disabled: time.disabled });
    Object.assign(bar.range, { max: stops.length - 1, disabled: time.disabled, ariaValueText: time.text });
    if (!prevalens.map.isBehind()) bar.range.value = time.at; // a thumb that is ahead of the map stays there
    bar.button.disabled = time.disabled;
    bar.text.textContent = time.text;
  }

  prevalens.drawControls = ({ switches, layer, time }) => {
    for (const [id, choices] of Object.entries(switches)) drawSwitch(document.getElementById(id), choices, layer);
    drawTime(document.getElementById("map-time"), time);
  };
})();
