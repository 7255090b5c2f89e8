"""The New study dialog in a browser, and small files to give it."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from playwright.sync_api import expect

TRACTS = [f"55025{number:04d}00" for number in range(1, 21)]
SQUARES = [
    shapely.box(x, y, x + 1000, y + 1000)
    for x in range(570_000, 575_000, 1000)
    for y in range(280_000, 284_000, 1000)
]
AREAS = gpd.GeoDataFrame({"GEOID": TRACTS}, geometry=SQUARES, crs=3071)
COUNTS = pd.DataFrame({"GEOID": TRACTS, "cases": np.arange(30, 50), "total": 200, "clinic": "<b>North</b>"})


class Dialog:
    """The New study dialog, worked by its labels."""

    def __init__(self, page):
        self.page, self.box = (
            page,
            page.get_by_role(
                "dialog", name=re.compile("New study|Change a study|Add a period|Add an indicator")
            ),
        )
        self.problem = page.locator("#new-study-problem")

    def open(self):
        self.page.get_by_role("button", name="New study").click()

    def pick_files(self, title, *paths):
        with self.page.expect_file_chooser() as chooser:
            self.box.get_by_role("button", name=f"Choose file: {title}").click()
        chooser.value.set_files(paths)
        return self.box.get_by_role("group", name=title)

    def upload(self, title, *paths):
        expect(self.pick_files(title, *paths).get_by_role("status")).to_contain_text(paths[-1].name)

    def press(self, name):
        self.box.get_by_role("button", name=name).click()

    def field(self, label):
        return self.box.get_by_label(label, exact=True).and_(self.page.locator("input"))

    def choose(self, label, option):
        self.field(label).click()
        self.page.get_by_role("option", name=option, exact=True).click()

    def tile(self, name):
        return self.box.locator(f"dt:text-is('{name}') + dd")


def uploaded(live):
    return sorted(path.name for path in live.services.uploads.root.rglob("*") if path.is_file())
