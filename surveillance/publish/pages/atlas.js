// The atlas's one view: an indicator, a period, a place and a kind of map. The address's fragment holds it,
// and every panel is a function of it.
(() => {
  const { byId, make } = atlas;
  const pageTitle = document.title;
  let view = {};
  let map;

  // What the address does not name, or names wrongly, takes its default.
  function fromAddress() {
    const asked = new URLSearchParams(location.hash.slice(1));
    const { indicators, oneScale } = atlas.data;
    const indicator = indicators.find(({ title }) => title === asked.get("indicator")) ?? indicators[0];
    const placeOf = (kind) => atlas.places[kind].find(({ id }) => id === asked.get(kind));
    return {
      indicator,
      period: periodOf(indicator, asked.get("period")),
      place: placeOf("area") ?? placeOf("region") ?? null,
      compares: asked.get("map") === "comparison",
      oneScale: asked.has("scale") ? asked.get("scale") === "one" : oneScale,
    };
  }

  function toAddress({ indicator, period, place, compares, oneScale }) {
    const parts = new URLSearchParams({ indicator: indicator.title });
    if (period !== indicator.periods.at(-1)) parts.set("period", period.label);
    if (place) parts.set(place.kind, place.id);
    if (compares) parts.set("map", "comparison");
    if (oneScale !== atlas.data.oneScale) parts.set("scale", oneScale ? "one" : "own");
    return `#${parts}`;
  }

  const periodOf = ({ periods }, label) => periods.find((each) => each.label === label) ?? periods.at(-1);

  // reveal: whether the map goes to a new place. remember: whether Back returns to the view before.
  atlas.change = (changes, { reveal = true, remember = true } = {}) => {
    show({ ...view, ...changes }, reveal);
    if (remember) history[location.hash === toAddress(view) ? "replaceState" : "pushState"](null, "", toAddress(view));
    if (changes.place && byId("place").getBoundingClientRect().top < 0) byId("place").scrollIntoView();
  };

  function show(next, reveal) {
    const isNewPlace = next.place !== view.place;
    const { indicator, period, place, compares, oneScale } = (view = next);
    const at = atlas.data.indicators.indexOf(indicator);
    const { maps } = period;
    const content = (compares && maps.comparison) || (oneScale && maps.oneScale) || maps.figure;
    if (isNewPlace && reveal) map.reveal(place);
    map.show(content, place);

    document.title = [place?.name, pageTitle].filter(Boolean).join(" – ");
    document.body.classList.toggle("has-place", Boolean(place));
    byId("indicator").selectedIndex = at;
    byId("map-title").textContent = indicator.title;
    byId("map-kind").hidden = !maps.comparison;
    byId("map-kind").querySelectorAll("input")[+(content === maps.comparison)].checked = true;
    byId("time").hidden = indicator.periods.length < 2;
    byId("period").max = indicator.periods.length - 1;
    Object.assign(byId("period"), { value: indicator.periods.indexOf(period), ariaValueText: period.label });
    byId("period-label").textContent = period.label;
    Object.assign(byId("one-scale"), { checked: oneScale, disabled: content === maps.comparison || !maps.oneScale });
    const title = [content.title, period.label].filter(Boolean).join(", ");
    prevalens.drawLegend(byId("legend"), { ...content, title: `${title}.`, caveats: [] });
    for (const part of document.querySelectorAll("[data-chapter]")) part.hidden = +part.dataset.chapter !== at;
    atlas.showReading(view);
    if (isNewPlace) atlas.showProfile(place);
    atlas.showTable(view);
  }

  function showTip(row, point) {
    const [tip, area] = [byId("tip"), atlas.places.area[row]];
    tip.hidden = !area;
    if (!area) return;
    const { value, limits, finding, remark } = atlas.reading(view.indicator, area, view.period);
    const figure = value && `${value}${view.indicator.suffix}${limits && ` (${limits})`}`;
    tip.replaceChildren(make("b", {}, area.name), [figure, finding, remark].filter(Boolean).join(". "));
    tip.style.left = `${Math.min(point[0] + 14, map.width - tip.offsetWidth - 4)}px`;
    tip.style.top = `${Math.min(point[1] + 14, map.height - tip.offsetHeight - 4)}px`;
  }

  function listen() {
    const { indicators } = atlas.data;
    byId("indicator").onchange = ({ target }) => {
      const indicator = indicators[target.selectedIndex];
      const isLatest = view.period === view.indicator.periods.at(-1);
      atlas.change({ indicator, period: periodOf(indicator, isLatest ? null : view.period.label) });
    };
    // A dragged slider leaves one entry in the history, when it is let go.
    const slide = (remember) => () => atlas.change({ period: view.indicator.periods[byId("period").value] }, { remember });
    Object.assign(byId("period"), { oninput: slide(false), onchange: slide(true) });
    byId("one-scale").onchange = ({ target }) => atlas.change({ oneScale: target.checked });
    byId("map-kind").onchange = ({ target }) => atlas.change({ compares: target.value === "comparison" });
    byId("zoom-in").onclick = () => map.move([0, 0], 2);
    byId("zoom-out").onclick = () => map.move([0, 0], 0.5);
    byId("zoom-home").onclick = () => (map.reveal(null), map.paint());
    byId("print").onclick = () => print();
    byId("download").onclick = () => atlas.download([view.indicator], view.indicator.title);
    byId("download-all").onclick = () => atlas.download(indicators, document.querySelector("h1").textContent);
    atlas.listenToSearch((place) => atlas.change({ place }));
    addEventListener("popstate", () => show(fromAddress(), true));
  }

  async function start() {
    await atlas.load();
    const onPick = (row) => row >= 0 && atlas.change({ place: atlas.places.area[row] }, { reveal: false });
    map = atlas.map = new atlas.Map(byId("map"), atlas.data, { onPick, onHover: showTip });
    listen();
    show(fromAddress(), true);
    document.body.dataset.state = "ready";
  }

  start().catch((error) => {
    byId("failure").hidden = false;
    throw error;
  });
})();
