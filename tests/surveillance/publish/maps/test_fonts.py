"""Scripts that matplotlib's own font lacks, on a computer whose fonts the test decides."""

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from benchmarks.studies import grid_layout, make_study
from surveillance import fit
from surveillance.publish import ExportOptions
from surveillance.publish.maps import fonts
from surveillance.publish.outputs import Outputs

HINDI, TAMIL = "दिल्ली", "சென்னை"


@pytest.fixture
def only_a_hindi_font(tmp_path, monkeypatch):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((250, 700))
    pen.lineTo((500, 0))
    pen.closePath()
    font, glyphs = FontBuilder(1000), dict.fromkeys([".notdef", "wedge"], pen.glyph())
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, HINDI), "wedge"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (600, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Wedges", "styleName": "Regular", "psName": "Wedges"})
    font.setupOS2()
    font.setupPost()
    font.save(path := str(tmp_path / "wedges.ttf"))
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [path])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    for remembered in (fonts._system_fonts, fonts.fallbacks):
        remembered.cache_clear()
    yield
    for remembered in (fonts._system_fonts, fonts.fallbacks):
        remembered.cache_clear()


def test_a_map_uses_the_computers_fonts_or_says_that_it_has_none(only_a_hindi_font, monkeypatch):
    study = make_study(grid_layout(3, 3), cases=np.arange(30, 39), total=np.full(9, 200))
    study.areas.loc[4, "name"] = HINDI
    result, said, caution = fit(study, "empirical-bayes"), [], fonts.caution
    monkeypatch.setattr(fonts, "caution", lambda missing: said.append(caution(missing)) or said[-1])

    def pdf(**options):
        return Outputs(result, ExportOptions(audience="internal", **options)).file("map.pdf")

    assert b"Wedges" in pdf() and not said
    pdf(map_title=TAMIL)
    assert "Tamil" in said[-1] and "Devanagari" not in said[-1]
