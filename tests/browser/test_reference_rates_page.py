from playwright.sync_api import expect


def test_kentucky_against_reference_rates(dialog, page, shared):
    folder = shared / "ky_larynx"
    dialog.upload("Boundaries", folder / "counties.geojson")
    dialog.upload("Data table", folder / "cases.csv")
    dialog.box.get_by_text("Optional files").click()
    dialog.upload("Population table", folder / "population.csv")
    dialog.upload("Reference rates", folder / "reference_rates.csv")
    dialog.press("Next: columns")
    expect(dialog.field("Reference rates are per")).to_be_visible()
    dialog.press("Next: check the match")
    expect(dialog.box).to_contain_text("252 cases against 194.2 expected")
    dialog.press("Start the analysis")
    expect(page.locator(".headline")).to_contain_text("the whole map against the reference rates")
