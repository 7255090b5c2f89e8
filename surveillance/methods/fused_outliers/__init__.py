"""Spatial smoothing with outlier detection: `link(mean) = Z a1 + X a2 + beta + gamma`."""

from collections.abc import Sequence
from dataclasses import replace

from surveillance.methods.base import Method, Piece
from surveillance.methods.fused_outliers import published
from surveillance.methods.fused_outliers.calibrated import fit_calibrated
from surveillance.methods.fused_outliers.settings import OutlierSettings
from surveillance.model_data import ModelData
from surveillance.result import Result


def count_pieces(data: ModelData, settings: OutlierSettings) -> int:
    return published.count_pieces(data, settings) if settings.rule == "published" else 0


def combine(data: ModelData, settings: OutlierSettings, pieces: Sequence[Piece]) -> Result:
    if settings.rule == "published":
        result = published.combine(data, settings, pieces)
    else:
        result = fit_calibrated(data, settings)
    warnings = data.graph_warnings + result.warnings
    return replace(result, criteria=settings.criteria, reference=data.design.reference, warnings=warnings)


METHOD = Method(
    name="fused-outliers",
    title="Smoothing with outliers",
    question="What is the underlying rate across the map, and which single areas break that trend?",
    description="Each area's effect was modelled as a baseline, fused with those of its neighbours into "
    "zones by a lasso penalty, plus a departure that is zero in most areas. Under the calibrated rule each "
    "area was tested against its neighbours' baseline, allowing for its size and for ordinary variation "
    "between areas, and flagged by the Benjamini-Hochberg procedure. Under the published rule departures "
    "were selected by a hard penalty.",
    citations=(
        "Choi YG, Hanrahan LP, Norton D, Zhao YQ. Simultaneous spatial smoothing and outlier detection using "
        "penalized regression, with application to childhood obesity surveillance from electronic health records.",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=OutlierSettings,
    count_pieces=count_pieces,
    run_piece=published.run_piece,
    combine=combine,
)
