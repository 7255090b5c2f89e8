"""A synthetic project: its indicators differ in kind, method and periods, and its words are hostile."""

import base64
import gzip
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.studies import grid_layout, make_study
from surveillance import fit
from surveillance.indicator import Indicator
from surveillance.publish.figures import Figures
from surveillance.publish.options import ExportOptions
from surveillance.publish.project import Chapter

MARKUP = "</script><img src=x onerror=alert(1)> & $&"
NAMES = ("=1+1", MARKUP, 'Zoë\'s "ward", east', "St. Mary's")
REGIONS = ("North", "@South </style>")


def chapters_of(fits, **options):
    return [Chapter(indicator, Figures(result, ExportOptions.of(options))) for indicator, result in fits]


def data_in(atlas):
    packed = re.search(rb'<script id="data"[^>]*>([^<]*)<', atlas)[1]
    return json.loads(gzip.decompress(base64.b64decode(packed)))


@pytest.fixture(scope="session")
def project_fits():
    """Pairs of an Indicator and its Result, on six by six areas in two regions."""
    from tests.support.maps import four_years  # pytest must be the first to import its plugins

    rng, layout, slope = np.random.default_rng(3), grid_layout(6, 6), np.linspace(-1, 1, 36)
    total, expected = np.where(np.arange(36) % 9 == 4, 30, 900), np.full(36, 60.5)
    corner = [28, 29, 34, 35]
    values = make_study(layout, value=20 + 4 * slope + rng.normal(0, 0.5, 36), precision=np.full(36, 4.0))
    studies = [
        (Indicator(title=f"Obesity {MARKUP}", source=MARKUP, better="lower"), four_years(), None),
        (
            Indicator(title="=Screening: [all]", better="higher"),
            make_study(layout, cases=rng.binomial(total, 0.2 + 0.08 * slope), total=total),
            "glmm",
        ),
        (Indicator(title="Particles", unit="µg/m³"), values, "bym"),
        (
            Indicator(title="Admissions", better="lower"),
            make_study(
                layout, cases=rng.poisson(expected * (1 + np.isin(range(36), corner))), expected=expected
            ),
            "scan",
        ),
    ]
    names = [*NAMES, *(f"Ward {row}" for row in range(len(NAMES), 36))]
    fits = []
    for indicator, study, method in studies:
        areas = study.areas.assign(name=names, region=np.repeat(REGIONS, 18))
        settings = {"replicates": 99, "alpha": 0.2} if method == "scan" else {}
        fits.append((indicator, fit(replace(study, areas=areas), method, **settings)))
    return fits


@pytest.fixture(scope="session")
def chapters(project_fits):
    return chapters_of(project_fits, formats="all", region_reports=True)
