"""Spatial smoothing with outlier detection: `link(mean) = Z a1 + X a2 + beta + gamma`."""

from collections.abc import Sequence
from dataclasses import replace

from surveillance.inference import bootstrap
from surveillance.inference.estimates.best import best_estimate, completed
from surveillance.inference.likelihood import Likelihood
from surveillance.method import Method, Piece
from surveillance.methods.fused_outliers import published
from surveillance.methods.fused_outliers.calibrated import fit_calibrated
from surveillance.methods.fused_outliers.settings import OutlierSettings
from surveillance.model_data import ModelData
from surveillance.notices import warning
from surveillance.progress import portion
from surveillance.result import Result, Step


def count_pieces(data: ModelData, settings: OutlierSettings) -> int:
    """The published rule's sweep, if any, and then the bootstrap's blocks."""
    return _sweep_pieces(settings) + bootstrap.count_blocks(settings.bootstrap)


def run_piece(data: ModelData, settings: OutlierSettings, index: int) -> Piece:
    block = index - _sweep_pieces(settings)
    if block < 0:
        return published.run_piece(data, settings, index)
    filled = completed(data)
    return bootstrap.run_block(filled, lambda sample: _refit(sample, settings), settings.bootstrap, block)


def combine(data: ModelData, settings: OutlierSettings, pieces: Sequence[Piece]) -> Result:
    sweep = _sweep_pieces(settings)
    result = _fit(data, settings, pieces[:sweep])
    warnings = (*data.graph_warnings, *Likelihood(data).warnings(), *result.warnings)
    if not settings.lambda1 and result.step().penalties["lambda1"] == result.steps[-1].penalties["lambda1"]:
        text = "The least smoothing tried fits best, so the baseline is close to the crude map."
        warnings += (warning("smallest-penalty", text),)
    result = replace(result, criteria=settings.criteria, reference=data.design.reference, warnings=warnings)
    if not settings.bootstrap:
        return result
    if not _is_calibrated(settings):
        return bootstrap.with_intervals(data, result, pieces[sweep:])
    # Refits of resamples are all pulled towards the neighbours alike, so their spread is too narrow.
    best = best_estimate(data)
    lower, _, upper = best.interval(best.model.area_mean)
    return bootstrap.with_intervals(data, result, pieces, {"lower": lower, "upper": upper})


def _is_calibrated(settings: OutlierSettings) -> bool:
    return settings.rule == "calibrated"


def _sweep_pieces(settings: OutlierSettings) -> int:
    return published.count_pieces(settings) if settings.rule == "published" else 0


def _fit(data: ModelData, settings: OutlierSettings, sweep: Sequence[Piece]) -> Result:
    return published.combine(data, settings, sweep) if sweep else fit_calibrated(data, settings)


def _refit(data: ModelData, settings: OutlierSettings) -> Step:
    count, sweep = _sweep_pieces(settings), []
    for index in range(count):
        with portion(index / count, (index + 1) / count):
            sweep.append(published.run_piece(data, settings, index))
    return _fit(data, settings, sweep).step()


def _describe(settings: OutlierSettings, result: Result) -> str:
    resampled = (
        f" The coefficients' intervals, and how often each area is flagged, came from {settings.bootstrap:,} "
        "bootstrap samples, each weighted and fitted again."
    )
    return _describe_rule(settings) + resampled * bool(settings.bootstrap)


def _describe_rule(settings: OutlierSettings) -> str:
    if not _is_calibrated(settings):
        return "Departures were selected by a hard penalty, as in the paper."
    return (
        "Each area's cases were tested against what a Bayesian spatial model predicted from all other areas, "
        "allowing for its size and for ordinary variation between areas, and flagged by the "
        "Benjamini-Hochberg procedure."
    )


METHOD = Method(
    name="fused-outliers",
    title="Smoothing with outliers",
    question="What is the underlying rate across the map, and which single areas break that trend?",
    description="Each area's effect was modelled as a baseline, fused with those of its neighbours into "
    "zones by a lasso penalty, plus a departure that is zero in most areas.",
    description_adds=_describe,
    citations=(
        "Choi YG, Hanrahan LP, Norton D, Zhao YQ. Simultaneous spatial smoothing and outlier detection using "
        "penalized regression, with application to childhood obesity surveillance from electronic "
        "health records.",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=OutlierSettings,
    count_pieces=count_pieces,
    run_piece=run_piece,
    combine=combine,
    uses_bounds=_is_calibrated,
    gives_best_estimate=_is_calibrated,
)
