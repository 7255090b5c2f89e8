"""The atlas as a resident meets it: from a disk, with no network."""

import io
import re

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from surveillance.publish.project import ProjectFiles, profile, spine_table
from tests.support.chapters import MARKUP, NAMES, REGIONS

# An area's middle on the screen, and the colour that is painted there.
SPOT = """(row) => {
    const { map } = atlas;
    const [left, top, right, bottom] = map.shapes.area[row].box;
    const [x, y] = map.toScreen([(left + right) / 2, (top + bottom) / 2]);
    const parts = [...map.fills.getImageData(x, y, 1, 1).data].slice(0, 3);
    return { x, y, colour: "#" + parts.map((part) => part.toString(16).padStart(2, "0")).join("") };
}"""


@pytest.fixture(scope="module")
def path(chapters, tmp_path_factory):
    (path := tmp_path_factory.mktemp("atlas") / "atlas.html").write_bytes(
        ProjectFiles(MARKUP, chapters).file("atlas.html")
    )
    return path


@pytest.fixture
def atlas(browser, problems, path):
    context = browser.new_context(viewport={"width": 1366, "height": 768}, offline=True)
    context.on(
        "request", lambda request: request.url.startswith(path.as_uri()) or problems.append(request.url)
    )
    context.on("console", lambda message: message.type == "error" and problems.append(message.text))
    context.on("weberror", lambda failure: problems.append(str(failure.error)))
    page = context.new_page()
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-state=ready]")
    yield page
    context.close()


def find(page, words):
    page.get_by_role("combobox", name="Find your place").fill(words)
    page.keyboard.press("Enter")


def test_a_resident_finds_a_place_reads_it_and_links_to_it(atlas, chapters):
    release, reading = chapters[0].outputs.release, atlas.locator("#reading")
    find(atlas, "zoes ward")
    atlas.get_by_role("slider", name="Period").fill("1")
    value, lower = (release.periods[name][1, 2] for name in ("estimate", "estimate_lower"))
    expect(reading).to_contain_text(NAMES[2])
    expect(reading).to_contain_text(f"{value:.1%}The true figure very likely lies between {lower:.1%}")
    said = reading.inner_text()
    atlas.get_by_label("Indicator", exact=True).select_option("Particles")
    expect(reading).to_contain_text("µg/m³")
    atlas.go_back()
    atlas.reload()
    expect(reading).to_have_text(said, use_inner_text=True)

    atlas.goto(f"{atlas.url.partition('#')[0]}#indicator=none&period=%E0&area=__proto__")
    expect(atlas.locator("#map-title")).to_have_text(chapters[0].indicator.title)
    expect(atlas.locator("#profile")).to_be_hidden()
    for row in (1, 22):
        atlas.locator("#map").click(
            position={k: v for k, v in atlas.evaluate(SPOT, row).items() if k in "xy"}
        )
        expect(reading.locator("h2")).to_have_text(release.shown.names[row])
    assert atlas.locator("img").count() == 0


def test_the_map_has_the_colours_of_the_exported_one(atlas, chapters):
    for index, chapter in enumerate(chapters):
        atlas.get_by_label("Indicator", exact=True).select_option(index=index)
        sheet = chapter.outputs.sheet(chapter.measure.layer)
        (frame,), colours = sheet.frames, sheet.scheme.colours
        rows = [row for row in range(36) if not any(chosen[row] for chosen in frame.looks.values())]
        painted = atlas.evaluate(f"(rows) => rows.map({SPOT})", rows)
        assert [spot["colour"] for spot in painted] == [colours[place] for place in frame.classes[rows]]
        expect(atlas.locator(".legend-keys").first.locator("li")).to_have_text(list(sheet.scheme.labels))


def test_its_profiles_are_the_librarys(atlas, chapters):
    pairs = [(each.indicator, each.outputs.release) for each in chapters]
    places = [("area", each) for each in pairs[0][1].shown.ids] + [("region", each) for each in REGIONS]
    tables = [spine_table(profile(pairs, **{kind: name}), f"{kind}s") for kind, name in places]
    shown, made = atlas.evaluate(
        """([places, tables]) => [
            places.map(([kind, id]) => {
                const place = atlas.places[kind].find((each) => each.id === id);
                atlas.change({ place }, { remember: false });
                return document.getElementById(`profile-${kind}`).innerHTML;
            }),
            tables.map((table) => new DOMParser().parseFromString(table, "text/html").body.innerHTML),
        ]""",
        [places, tables],
    )
    assert shown == made


def test_the_download_runs_no_formula_and_has_the_atlass_figures(atlas, chapters):
    with atlas.expect_download() as started:
        atlas.get_by_role("button", name="Download all").click()
    table = pd.read_csv(io.BytesIO(started.value.path().read_bytes()))
    assert len(table) == 36 * (4 + 3) + 2 * 4 and table["name"][:3].tolist() == ["'=1+1", *NAMES[1:3]]
    assert not table.astype(str).stack().str.match("[=@]").any()
    own = table[(table["indicator"] == "'=Screening: [all]") & (table["kind"] == "area")]
    assert own["value"].tolist() == pytest.approx(
        100 * chapters[1].outputs.release.layers["estimate"], abs=0.05
    )


def test_it_is_accessible_fits_a_phone_and_prints_a_profile_on_one_page(atlas):
    def faults():
        return [(each["id"], each["nodes"][0]["html"]) for each in Axe().run(atlas).response["violations"]]

    atlas.get_by_role("combobox", name="Find your place").fill("ward")
    assert faults() == []
    atlas.keyboard.press("Enter")
    assert len(re.findall(rb"/Type\s*/Page\b", atlas.pdf())) == 1
    atlas.set_viewport_size({"width": 340, "height": 700})
    assert faults() == []
    assert atlas.evaluate("document.documentElement.scrollWidth") == 340
