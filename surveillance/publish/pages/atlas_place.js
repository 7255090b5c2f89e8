// One place: finding it, its figure in plain words, its course, and its profile.
(() => {
  const { byId, make, link, short, number } = atlas;
  const MOST_FOUND = 8;

  const folded = (text) => text.normalize("NFD").replace(/[\p{M}'’.]/gu, "").toLowerCase().replace(/[\s,–-]+/g, " ").trim();

  // Every word must occur in the place's name, code or region. Whole names come first, then their starts.
  function search(text) {
    const asked = folded(text);
    if (!asked) return [];
    const [words, ranked] = [asked.split(" "), [[], [], [], []]];
    for (const place of [...atlas.places.region, ...atlas.places.area]) {
      const [name, id, region] = (place.keys ??= [place.name, place.id, place.region?.name ?? ""].map(folded));
      if (!words.every((word) => name.includes(word) || id.includes(word) || region.includes(word))) continue;
      ranked[name === asked || id === asked ? 0 : name.startsWith(asked) ? 1 : name.includes(words[0]) ? 2 : 3].push(place);
    }
    return ranked.flat();
  }

  atlas.listenToSearch = (choose) => {
    const [box, list, status] = ["find", "found", "found-status"].map(byId);
    let found = [];
    let active = 0;
    function offer(places, at = 0) {
      [found, active] = [places, at];
      const options = places.map((place, i) => {
        const where = place.kind === "region" ? "Region" : (place.region?.name ?? (place.id === place.name ? "" : place.id));
        const state = { id: `found-${i}`, role: "option", ariaSelected: `${i === at}`, onclick: () => take(place) };
        return make("li", state, place.name, " ", make("small", {}, where));
      });
      list.replaceChildren(...options);
      list.hidden = !places.length;
      box.ariaExpanded = `${!list.hidden}`;
      if (places.length) box.setAttribute("aria-activedescendant", `found-${at}`);
      else box.removeAttribute("aria-activedescendant");
    }
    function close() {
      offer([]);
      Object.assign(status, { textContent: "", className: "" });
    }
    function take(place) {
      box.value = "";
      close();
      choose(place);
    }
    box.oninput = () => {
      const places = search(box.value);
      if (!box.value.trim()) return close();
      offer(places.slice(0, MOST_FOUND));
      status.className = places.length ? "" : "none";
      status.textContent = places.length ? `${places.length} found` : "No place has that name. Try a part of it, or the map.";
    };
    box.onkeydown = (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (event.key === "Escape") return close();
      if (!found.length || !(step || event.key === "Enter")) return;
      event.preventDefault();
      if (step) offer(found, (active + step + found.length) % found.length);
      else take(found[active]);
    };
    box.onblur = close;
    list.onmousedown = (event) => event.preventDefault(); // or the box would close the list before the click
  };

  function svg(tag, attributes, ...children) {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.append(...children);
    return made;
  }

  // An area's figure in every period, with its interval, beside the whole map's.
  function course(indicator, place, period) {
    const readings = indicator.periods.map((each) => atlas.reading(indicator, place, each));
    const known = readings.filter(({ value }) => value);
    if (known.length < 2) return [];
    const ends = readings.flatMap(({ lower, upper, value, benchmark }) => [lower, upper, value, benchmark]).filter(Boolean);
    ends.sort((a, b) => number(a) - number(b));
    const [least, most] = [ends[0], ends.at(-1)];
    const x = (at) => 48 + (246 * at) / (readings.length - 1);
    const y = (digits) => 78 - (70 * (number(digits) - number(least))) / (number(most) - number(least) || 1);
    const points = (name) => readings.flatMap((each, at) => (each[name] ? [`${x(at)} ${y(each[name])}`] : []));
    const path = (name, corners) => svg("path", { class: name, d: corners.length ? `M${corners.join("L")}` : "" });
    const text = (content, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, content);
    const now = indicator.periods.indexOf(period);
    const told = [known[0], known.at(-1)].map(({ value, label }) => `${short(indicator, value)} in ${label}`);
    const chart = svg(
      "svg",
      { class: "course", viewBox: "0 0 300 96", role: "img", "aria-label": `From ${told.join(" to ")}` },
      path("band", [...points("upper"), ...points("lower").reverse()]),
      path("whole", points("benchmark")),
      path("own", points("value")),
      readings[now].value && svg("circle", { cx: x(now), cy: y(readings[now].value), r: 4 }),
      ...[least, most].map((digits) => text(short(indicator, digits), 42, y(digits) + 4, "end")),
      text(readings[0].label, 48, 94, "start"),
      text(readings.at(-1).label, 298, 94, "end"),
    );
    return [chart, make("p", { className: "quiet" }, "This place and its 95% interval. The dashed line is the whole map.")];
  }

  async function copyLink({ target }) {
    const isCopied = await navigator.clipboard?.writeText(location.href).then(() => true, () => false);
    target.textContent = isCopied ? "Link copied" : "Copy it from the address bar";
  }

  atlas.showReading = ({ indicator, period, place }) => {
    byId("no-place").hidden = Boolean(place);
    if (!place) return byId("reading").replaceChildren();
    const found = atlas.reading(indicator, place, period);
    const say = (className, ...parts) => make("p", { className }, ...parts);
    const button = (text, onclick) => make("button", { type: "button", onclick }, text);
    const withUnit = (digits) => digits + indicator.suffix;
    const verdict = say("", make("span", { className: "spine-verdict" }, `${found.judged}.`), " ", indicator.compared[found.verdict]);
    verdict.dataset.verdict = found.verdict;
    if (!indicator.compared[found.verdict]) verdict.append("It cannot be compared with the whole map.");
    if (found.benchmark) verdict.append(` The whole map's figure is ${withUnit(found.benchmark)}.`);
    const figure = [
      say("figure", make("b", {}, short(indicator, found.value)), indicator.suffix.slice(indicator.shortSuffix.length)),
      found.limits && say("", `The true figure very likely lies between ${short(indicator, found.lower)} and ${short(indicator, found.upper)} (95% interval).`),
      make("div", { className: "spine" }, verdict),
    ];
    const parts = [
      make("h2", {}, place.name),
      place.kind === "region" ? say("quiet", "Region") : place.region && say("quiet", "In ", link(place.region)),
      say("quiet", [indicator.title, indicator.quantity, found.label].filter(Boolean).join(" · ")),
      ...(found.value ? figure : []),
      found.finding && say("", make("b", {}, `${found.finding}.`)),
      found.explanation ? say("caution", found.explanation) : !found.value && say("caution", "There is no figure for this place."),
      found.observed && say("quiet", `As observed here, before any smoothing or adjustment: ${withUnit(found.observed)}.`),
      ...(place.kind === "area" ? course(indicator, place, period) : []),
      say(
        "actions",
        button("See the profile", () => (byId("profile").scrollIntoView(), byId("profile-title").focus())),
        button("Copy link", copyLink),
        button("Clear", () => (atlas.change({ place: null }), byId("map").focus())),
      ),
    ];
    byId("reading").replaceChildren(...parts.filter(Boolean));
  };

  // The table and its axes are spine.html's. Only the place's own cells are filled in here.
  atlas.showProfile = (place) => {
    byId("profile").hidden = !place;
    if (!place) return;
    byId("profile-title").textContent = `Profile of ${[place.name, place.region?.name].filter(Boolean).join(", ")}`;
    for (const kind of ["area", "region"]) byId(`profile-${kind}`)?.toggleAttribute("hidden", kind !== place.kind);
    byId(`profile-${place.kind}`).querySelectorAll("tbody tr").forEach((row, i) => {
      const indicator = atlas.data.indicators[i];
      const found = atlas.reading(indicator, place);
      const part = (name) => row.querySelector(`.spine-${name}`);
      const put = (name, attributes) => {
        const at = Object.values(attributes).map((each) => atlas.column(indicator.spines[place.kind], each)[place.row]);
        Object.keys(attributes).forEach((attribute, k) => part(name).setAttribute(attribute, at[k] || "50%"));
        part(name).setAttribute("visibility", at.every(Boolean) ? "visible" : "hidden");
      };
      row.dataset.verdict = found.verdict;
      part("value").textContent = short(indicator, found.value);
      part("verdict").textContent = found.judged;
      for (const name of ["limits", "remark"]) part(name).textContent = found[name];
      put("interval", { x1: "lower", x2: "upper" });
      put("dot", { cx: "value" });
    });
  };
})();
