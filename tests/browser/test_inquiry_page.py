import re

from playwright.sync_api import expect

from surveillance.intake import load_study
from tests.support.maps import four_years


def test_a_place_is_typed_kept_and_answered(page, live, visit, shared, check_accessible):
    folder = shared / "ky_larynx"
    study = load_study(
        folder / "counties.geojson", folder / "counties.csv", cases="cases", expected="expected"
    )
    visit(study_id := live.add(study), live.fit(study_id, "empirical-bayes"))
    panel, card = page.locator("#inquiry"), page.locator("#inquiry-card")
    page.get_by_role("button", name="Inquiry").click()
    panel.get_by_label("Names or IDs").fill("Pike, Floyd, Letcher")
    page.keyboard.press("Enter")
    expect(card).to_contain_text(re.compile(r"12 cases, where 6\.24.*1\.92 \(0\.99 to 3\.36\)"))
    panel.get_by_label("What to call it").fill("<b>Coalfield</b>")
    panel.get_by_role("button", name="Keep").click()
    expect(card).to_contain_text("<b>Coalfield</b>: 12 cases")

    page.reload()
    expect(panel.get_by_label("What to call it")).to_have_value("<b>Coalfield</b>")
    panel.get_by_role("button", name="Write the answer").click()
    panel.get_by_label("The question").fill("Is it the <i>mine</i>?")
    panel.get_by_text("Internal", exact=True).click()
    expect(page.locator("#inquiry-check")).to_contain_text("must not be published")
    check_accessible(panel)
    with page.expect_download() as download:
        panel.get_by_role("button", name="Download the answer").click()
    assert re.fullmatch("INTERNAL-.*inquiry.html", download.value.suggested_filename)
    letter = download.value.path().read_text("utf-8")
    assert "&lt;i&gt;mine" in letter and "&lt;b&gt;Coalfield" in letter and "6.24" in letter


def test_a_place_is_clicked_drawn_taken_or_ringed(page, live, visit):
    study = four_years()
    screen = visit(study_id := live.add(study), live.fit(study_id, "empirical-bayes"))
    panel, card = page.locator("#inquiry"), page.locator("#inquiry-card")

    def expect_cases(*rows):
        cases = study.cells["cases"][study.cells["area"].isin(rows)].sum()
        expect(card).to_contain_text(f": {cases:,.0f} cases")

    page.get_by_role("button", name="Inquiry").click()
    expect(card).to_contain_text("Choose a place")
    page.mouse.click(*screen.point(14))
    expect_cases(14)
    page.mouse.click(*screen.point(33))
    expect_cases(14, 33)
    page.go_back()
    expect_cases(14)

    panel.get_by_text("Draw around").click()
    expect(page.locator("#map-stage")).to_have_attribute("data-tool", "draw")
    (left, y), (right, _) = screen.point(20), screen.point(21)
    page.mouse.move(left - 9, y - 9)
    page.mouse.down()
    for corner in ((right + 9, y - 9), (right + 9, y + 9), (left - 9, y + 9)):
        page.mouse.move(*corner)
    page.mouse.up()
    expect_cases(14, 20, 21)

    screen.choose("#inquiry-ready", "North")
    expect_cases(*range(18, 36))
    last = study.periods["label"].iloc[-1]
    screen.choose("#inquiry-from_period", last)
    expect(card).to_contain_text(f"North, {last}:")

    panel.get_by_text("Point and rings").click()
    expect(page.locator("#map-stage")).to_have_attribute("data-tool", "rings")
    page.mouse.click(*screen.point(14))
    expect(card).to_contain_text("test of trend")
    panel.get_by_label("Leave the inquiry").click()
    expect(page.locator(".headline")).to_be_visible()
