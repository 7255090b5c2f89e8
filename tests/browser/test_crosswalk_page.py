from playwright.sync_api import expect


def test_a_change_of_tracts_is_named_and_then_crossed(dialog, page, live, shared):
    folder = shared / "hamilton_ohio"
    dialog.upload("Boundaries", folder / "tracts_2020.geojson")
    dialog.upload("Data table", folder / "poverty.csv")
    dialog.press("Next: columns")
    for label, column in (("Cases", "poor"), ("Total", "n_pop")):
        dialog.choose(label, column)
    dialog.press("Next: check the match")
    expect(dialog.box).to_contain_text("areas change in 2021")
    dialog.press("Back")
    expect(dialog.field("Cases")).to_be_visible()
    dialog.press("Back")
    dialog.box.get_by_text("Optional files").click()
    dialog.upload("Crosswalk", folder / "tracts_2010.geojson")
    dialog.upload("People by block", folder / "block_points_2020.csv")
    dialog.press("Next: columns")
    dialog.press("Next: check the match")
    expect(dialog.tile("Areas matched")).to_have_text("226 of 226")
    expect(dialog.box).to_contain_text("applies to 2011 to 2016")
    dialog.press("Follow areas through time")
    expect(dialog.box).not_to_contain_text("which were pooled")
    dialog.press("Start the analysis")
    expect(page.locator(".headline")).to_contain_text("2021")
    (kept,) = live.services.store.root.glob("studies/*/kept/crosswalk_people")
    assert (kept.parent / "data").is_dir()
