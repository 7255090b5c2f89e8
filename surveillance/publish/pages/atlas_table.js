// The map's figures as a table, and as a CSV file.
(() => {
  const { byId, make, link, short, number, plain } = atlas;
  const [FIRST_ROWS, MORE_ROWS] = [25, 500];
  const byName = new Intl.Collator("en", { numeric: true }).compare;
  let order = { by: "name", sign: 1 };
  let length = FIRST_ROWS;
  let alphabetical;
  let scope;

  // Places without a figure come last either way.
  function sorted(places, period) {
    if (order.by === "name") return order.sign > 0 ? places : [...places].reverse();
    const values = atlas.column(period, "value").map((digits) => (digits ? order.sign * number(digits) : Infinity));
    return [...places].sort((a, b) => values[a.row] - values[b.row] || 0);
  }

  // With a place chosen, the table has the areas of its region.
  atlas.showTable = (view) => {
    const { indicator, period, place } = view;
    const region = place?.kind === "region" ? place : place?.region;
    if (region !== scope) [scope, length] = [region, FIRST_ROWS];
    alphabetical ??= [...atlas.places.area].sort((a, b) => byName(a.name, b.name));
    const places = sorted(alphabetical.filter((each) => !region || each.region === region), period);
    const hasRegions = atlas.places.region.length > 0 && !region;
    const head = (text, className = "") => make("th", { scope: "col", className }, text);
    const sorting = (by, text, className) => {
      const onclick = () => {
        order = { by, sign: order.by === by ? -order.sign : by === "name" ? 1 : -1 };
        atlas.showTable(view);
        byId(`sort-${by}`).focus();
      };
      const cell = head(make("button", { type: "button", id: `sort-${by}`, className: "link", onclick }, text), className);
      return Object.assign(cell, order.by === by && { ariaSort: order.sign > 0 ? "ascending" : "descending" });
    };
    const row = (area) => {
      const found = atlas.reading(indicator, area, period);
      const cell = (text, className = "") => make("td", { className }, text);
      return make(
        "tr",
        area === place ? { ariaCurrent: "true" } : {},
        make("th", { scope: "row" }, link(area)),
        hasRegions && cell(area.region?.name),
        cell(short(indicator, found.value), "number"),
        cell(found.limits, "number"),
        cell(found.judged),
        cell([found.finding, found.remark].filter(Boolean).join("; ")),
      );
    };
    const heads = [sorting("name", "Area"), hasRegions && head("Region"), sorting("value", indicator.quantity, "number")];
    const count = `${places.length.toLocaleString("en")} ${places.length === 1 ? "area" : "areas"}`;
    byId("table").replaceChildren(
      make("caption", {}, [indicator.title, period.label, region ? `${count} in ${region.name}` : count].filter(Boolean).join(" · ")),
      make("thead", {}, make("tr", {}, ...heads, head("95% interval", "number"), head("Against the whole map"), head("Remarks"))),
      make("tbody", {}, ...places.slice(0, length).map(row)),
    );
    Object.assign(byId("more"), {
      hidden: places.length <= length,
      textContent: `Show more (${length.toLocaleString("en")} of ${count} are listed)`,
      onclick() {
        const firstNew = length;
        length += MORE_ROWS;
        atlas.showTable(view);
        byId("table").tBodies[0].rows[firstNew].querySelector("button").focus();
      },
    });
  };

  // Every area in every period, and every region. Figures are as the atlas shows them, in `figure`'s unit.
  atlas.download = (indicators, stem) => {
    const { inert, isInternal } = atlas.data;
    const safe = new Map([...inert, ...indicators.flatMap((each) => each.inert)]);
    const quoted = (text = "") => `"${(safe.get(text) ?? text).replaceAll('"', '""')}"`;
    const audience = isInternal ? [["audience"], ["internal"]] : [[], []];
    const heads = "indicator,period,kind,id,name,region,figure,value,lower,upper,observed,whole_map,comparison,finding,remark";
    const lines = [[heads, ...audience[0]].join()];
    for (const indicator of indicators) {
      const add = (place, period) => {
        const found = atlas.reading(indicator, place, period);
        const words = [indicator.title, found.label, place.kind, place.id, place.name, place.region?.name, indicator.quantity];
        const figures = [found.value, found.lower, found.upper, found.observed, found.benchmark];
        lines.push([...words.map(quoted), ...figures.map(plain), found.verdict, quoted(found.finding), found.remark, ...audience[1]].join());
      };
      for (const period of indicator.periods) atlas.places.area.forEach((area) => add(area, period));
      atlas.places.region.forEach((region) => add(region));
    }
    const href = URL.createObjectURL(new Blob(["\ufeff", lines.join("\n"), "\n"], { type: "text/csv" }));
    const name = stem.match(/[\p{L}\p{M}\p{N}]+/gu)?.join("-").slice(0, 60) ?? "atlas";
    make("a", { href, download: `${isInternal ? "INTERNAL-" : ""}${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
})();
