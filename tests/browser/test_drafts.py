"""An unfinished study is neither lost nor mixed up with another."""

import re

from playwright.sync_api import expect

from tests.support.new_study import AREAS, COUNTS, uploaded


def test_a_reload_or_a_failed_request_at_any_step_loses_nothing(dialog, page, live, write, problems):
    studies = len(live.services.store.list())

    def fail_once(button, reaches_server=False):
        def drop(route):
            if "new-study-next" not in route.request.post_data:
                return route.fallback()
            if reaches_server:
                route.fetch()
            return route.abort()

        page.route("**/_dash-update-component*", drop)
        with page.expect_event("requestfailed"):
            dialog.press(button)
        expect(page.get_by_text("The server did not answer")).to_be_visible()
        expect(dialog.box.get_by_role("button", name=button)).to_be_enabled()
        expect(dialog.box).not_to_contain_text("Working")
        page.unroute("**/_dash-update-component*")

    dialog.upload("Boundaries", write("tracts.geojson", AREAS.to_crs(4326)))
    dialog.upload("Data table", write("reloaded.csv", COUNTS.assign(obese=7)))
    fail_once("Next: columns")
    page.reload()
    expect(dialog.box).to_contain_text("reloaded.csv")
    dialog.press("Next: columns")

    dialog.choose("Cases", "obese")
    dialog.field("Title").fill("Kept through it all")
    fail_once("Next: check the match")
    assert "North" not in page.evaluate("JSON.stringify(sessionStorage)")
    page.reload()
    expect(dialog.field("Title")).to_have_value("Kept through it all")
    expect(dialog.field("Cases")).to_have_value("obese")
    dialog.press("Next: check the match")

    dialog.box.get_by_label("Keep my files").uncheck()
    fail_once("Start the analysis")
    page.reload()
    expect(dialog.box.locator(".report")).to_contain_text(re.compile("Cases: obese.*140 cases out of 4,000"))
    expect(dialog.box.get_by_label("Keep my files")).not_to_be_checked()
    fail_once("Start the analysis", reaches_server=True)
    dialog.press("Start the analysis")
    expect(page.get_by_role("heading", level=1)).to_have_text("Kept through it all")
    assert len(live.services.store.list()) == studies + 1
    dialog.open()
    expect(dialog.box).not_to_contain_text("reloaded.csv")
    problems[:] = [text for text in problems if not re.search("ERR_FAILED|server did not respond", text)]


def test_each_button_has_its_own_draft_and_a_deleted_study_leaves_none(dialog, page, live, write):
    def press_in_studies(*buttons):
        page.get_by_role("button", name="Studies", exact=True).click()
        for name in buttons:
            page.locator(f"#studies-row-{saved}").get_by_role("button", name=name).click()

    dialog.upload("Boundaries", write("tracts.geojson", AREAS.to_crs(4326)))
    dialog.upload("Data table", write("doomed.csv", COUNTS))
    dialog.press("Next: columns")
    dialog.press("Next: check the match")
    dialog.field("Name this study").fill("Named at the check")
    dialog.press("Start the analysis")
    expect(page.get_by_role("heading", level=1)).to_have_text("Named at the check")
    saved = live.services.store.list()[0].id

    dialog.open()
    dialog.upload("Data table", write("unfinished.csv", COUNTS))
    dialog.press("Close")
    press_in_studies("Reuse", "Change the outcome")
    expect(dialog.field("Cases")).to_have_value("cases")
    dialog.press("Close")
    dialog.open()
    expect(dialog.box.get_by_text("unfinished.csv")).to_be_visible()
    expect(dialog.box).not_to_contain_text("doomed")
    dialog.press("Close")
    assert "doomed.parquet" in uploaded(live)
    press_in_studies("Delete Named at the check", "Delete for good")
    expect(page.locator(f"#studies-row-{saved}")).to_have_count(0)
    assert "doomed.parquet" not in uploaded(live) and "unfinished.csv" in uploaded(live)
