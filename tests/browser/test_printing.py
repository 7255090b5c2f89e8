"""The report on paper."""

import shutil
import subprocess

import numpy as np
from matplotlib.image import imread

from benchmarks.studies import grid_layout
from benchmarks.time_design import study_over_time
from surveillance import export, fit
from surveillance.intake.examples.demo import EXAMPLES
from surveillance.publish import ExportOptions
from surveillance.publish.outputs import Outputs

A4_LINE = 673  # pixels between the margins
DPI, MARGIN = 30, 21  # the margin holds the page's number


def test_no_page_before_the_last_is_a_quarter_empty(page, tmp_path, require):
    require(shutil.which("pdftoppm"), "pdftoppm is absent; install poppler-utils")
    export(fit(EXAMPLES["county"].load()), tmp_path, formats=["html"])
    page.set_content((tmp_path / "report.html").read_text(encoding="utf-8"))
    for paper in ("A4", "Letter"):
        page.pdf(path=tmp_path / "report.pdf", format=paper)
        subprocess.run(["pdftoppm", "-r", str(DPI), "-png", "report.pdf", paper], cwd=tmp_path, check=True)
        sheets = [imread(path)[MARGIN:-MARGIN] for path in sorted(tmp_path.glob(f"{paper}-*.png"))]
        filled = [np.flatnonzero(sheet.min(axis=(1, 2)) < 0.95).max() / len(sheet) for sheet in sheets]
        assert len(filled) > 3 and min(filled[:-1]) > 0.75, filled


def test_the_widest_table_fits_the_paper(page):
    total, rate = np.full((3, 25), 1_234_567), np.full((3, 25), 0.006)
    rate[1:, 12] *= 3
    cases = np.random.default_rng(0).binomial(total, rate)
    result = fit(study_over_time(grid_layout(5, 5), cases=cases, total=total), "trends")
    page.set_content(
        Outputs(result, ExportOptions(audience="internal", per=100_000)).file("report.html").decode()
    )
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_LINE, "height": 900})
    outliers = page.locator("h2:text-is('Outliers') + table")
    assert outliers.locator("th").count() >= 10
    assert page.evaluate("document.documentElement.scrollWidth") <= A4_LINE
    assert outliers.evaluate("(table) => parseFloat(getComputedStyle(table).fontSize)") >= 8  # 6 points
