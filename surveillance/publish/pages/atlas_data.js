// The atlas's data, as atlas_data.py writes them, and what its other scripts share.
// Text is only ever set as text, so a name cannot become markup.
const atlas = {};
(() => {
  atlas.byId = (id) => document.getElementById(id);

  atlas.make = (tag, properties, ...children) => {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children.filter(Boolean));
    return made;
  };

  atlas.load = async () => {
    const text = atob(atlas.byId("data").textContent);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const unzipped = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    const data = (atlas.data = await new Response(unzipped).json());
    const regions = data.regions.map(({ label }, row) => ({ kind: "region", row, id: label, name: label }));
    const { ids, names, region } = data.areas;
    const areas = ids.map((id, row) => ({ kind: "area", row, id, name: names[row], region: regions[region[row]] }));
    atlas.places = { area: areas, region: regions };
  };

  // A column comes as one string, and is split when it is first needed.
  atlas.column = (table, name) => {
    if (typeof table[name] === "string") table[name] = table[name].split("|");
    return table[name];
  };

  // One place's figures, as text. A region has them for the latest period only.
  atlas.reading = (indicator, place, period = indicator.periods.at(-1)) => {
    const table = place.kind === "area" ? period : indicator.regions;
    const cell = (name) => (name in table ? atlas.column(table, name)[place.row] : "");
    const [value, lower, upper, observed, verdict] = ["value", "lower", "upper", "observed", "verdict"].map(cell);
    const [remark, explanation] = atlas.data.remarks[cell("remark")];
    const limits = lower && upper ? `${lower} to ${upper}` : "";
    const judged = verdict[0].toUpperCase() + verdict.slice(1);
    const finding = cell("finding");
    const { label, benchmark } = table;
    return { value, lower, upper, limits, observed, verdict, judged, finding, remark, explanation, label, benchmark };
  };

  atlas.short = (indicator, digits) => (digits ? digits + indicator.shortSuffix : "–");
  atlas.plain = (digits) => digits.replaceAll(",", "");
  atlas.number = (digits) => parseFloat(atlas.plain(digits));

  // The button is gone once the view has changed, so the keyboard goes on from the place's figures.
  atlas.link = (place) => {
    const onclick = () => (atlas.change({ place }), atlas.byId("place").focus({ preventScroll: true }));
    return atlas.make("button", { type: "button", className: "link", onclick }, place.name);
  };
})();
