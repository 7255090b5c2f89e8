"""The report on paper."""

import shutil
import subprocess

import numpy as np
from matplotlib.image import imread

from surveillance import export, fit
from surveillance.intake.examples.demo import EXAMPLES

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
