"""Forty synthetic weeks on a 6 x 6 grid, with one outbreak in the past and another going on."""

import numpy as np
from playwright.sync_api import expect

from benchmarks.outbreak_series import quiet_cases, series_study

PAST, NOW = 30, 5


def test_weekly_data_open_on_alerts_with_their_curves_and_timeline(visit, page, live, check_accessible):
    cases = quiet_cases(np.random.default_rng(1), 40, 36, 3)
    cases[25, PAST] += 40
    cases[-1, NOW] += 40
    study = series_study(cases, 6)
    past, now = (study.areas["area_id"][row] for row in (PAST, NOW))
    screen, tab = visit(live.add(study), ""), page.get_by_role("tabpanel", name="Alerts")
    expect(page.locator("#method-picker")).to_have_value("Outbreak alerts")
    card = tab.locator(".alert-new", has_text=now)
    expect(card).to_contain_text(f"{cases[-1, NOW]} cases in the week of 2018-10-01")
    expect(tab).to_contain_text("Cases on the whole map")
    alerted = screen.fill(NOW)
    assert alerted != screen.fill(PAST)
    check_accessible(page.locator("html"))

    card.get_by_role("button", name="Curve").click()
    expect(tab).to_contain_text("Cases in the areas of alert")
    tab.get_by_role("button", name=f"alert: {past}").click()
    expect(tab.locator(".alert-new", has_text=past)).to_contain_text("in the week of 2018-06-25")
    assert screen.fill(PAST) == alerted != screen.fill(NOW)
    tab.get_by_role("button", name="Back to the latest").click()
    expect(card).to_be_visible()
