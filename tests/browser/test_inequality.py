"""The tab on inequality, for the analyst and for the public."""

import numpy as np
from playwright.sync_api import expect

from surveillance import load_study
from tests.support.twins import BOUNDARIES, COUNTS, cells_of


def test_the_tab_has_the_gradient_and_the_groups(visit, page, live, check_accessible):
    table = cells_of("periods", 0).filter(["area_id", "year", "sex", "cases", "total"])
    table = table.replace({"sex": {"m": "<b>men</b>"}})
    choices = {"deprivation": "score", "by": "sex", "reference": "sex=f", "period": "year"}
    study = live.add(
        load_study(BOUNDARIES.assign(score=-np.arange(36.0)), table, id="area_id", **COUNTS | choices)
    )
    screen = visit(study, live.fit(study, "empirical-bayes"))
    expect(page.locator("#findings-summary")).to_contain_text("rises with deprivation")
    tab, latest = screen.tab("Inequality"), table.query("year == 2017 and sex == 'f'")
    expect(tab.locator(".js-plotly-plot")).to_have_count(4)
    expect(tab.locator(".legendtext")).to_have_text(["f", "<b>men</b>"])
    expect(tab.get_by_role("region", name="Population groups")).to_contain_text(f"{latest['total'].sum():,}")
    check_accessible(tab)

    page.locator("#public-switch").check()
    expect(tab).to_contain_text("Withheld areas hold")
    expect(tab.get_by_role("region", name="Population groups")).not_to_contain_text(
        f"{latest['total'].sum():,}"
    )
