"""Cumulative geographic residuals (Cook and others, 2010), before and after adjustment."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, Self, cast

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.special import stdtrit

from surveillance.design import Design, build_design
from surveillance.errors import InputError
from surveillance.inference.cluster_tests import (
    Cluster,
    MonteCarloSettings,
    by_evidence,
    cautions,
    describe,
    monte_carlo_p,
    once_per_analysis,
    pooled_layers,
)
from surveillance.inference.expected import is_uniform
from surveillance.method import Method, Piece, data_behind, never, piece_rng
from surveillance.model_data import ModelData
from surveillance.notices import warning
from surveillance.progress import tick
from surveillance.result import Result, Step
from surveillance.solvers.clusters.null_counts import NullCounts
from surveillance.solvers.clusters.squares import Squares, count_members, width_holding
from surveillance.solvers.clusters.two_stage import Residuals, TwoStage

KM_PER_UNIT = {"km": 1.0, "miles": 1.609344}
MOST_MEMBERS = 20_000_000  # of all the largest windows together; about 1 GB while they are built
DEFAULT_MEMBERS = (9, 200)  # the range for the areas in an average largest window
UNEVEN = 1.5  # on an evenly settled map, windows at the rim need up to this times the typical width
DRAWS_PER_PIECE = 1_000_000
FEWEST_AREAS = 80  # below this, the paper finds the test conservative


class ResidualSettings(MonteCarloSettings):
    min_width: float | None = Field(
        None,
        gt=0,
        le=50_000,
        title="Smallest window",
        description="The side of the smallest square. If empty, one that holds about two areas.",
    )
    max_width: float | None = Field(
        None,
        gt=0,
        le=50_000,
        title="Largest window",
        description="The side of the largest square. If empty, about a quarter of the areas, up to 200.",
    )
    widths: int = Field(
        16, ge=1, le=100, title="Window sizes", description="How many sizes to try, evenly spaced."
    )
    unit: Literal["km", "miles"] = Field("km", title="Unit", description="The unit of the window sizes.")
    area_effects: Literal["fixed", "random"] = Field(
        "fixed",
        title="Patient-level adjustment",
        description="Fixed area effects assume least. Random ones suit areas with very few patients.",
    )
    windows: Literal["strongest", "union"] = Field(
        "strongest",
        title="Windows to mark",
        description="The strongest significant windows that do not overlap, or the union of all significant "
        "windows, as published. The union can cover most of a map.",
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_width and self.max_width and self.min_width > self.max_width:
            raise ValueError("min_width is larger than max_width; swap them")
        return self


@once_per_analysis
def _widths_km(data: ModelData) -> np.ndarray:
    settings, xy = cast(ResidualSettings, data.settings), data.xy_km
    unit = KM_PER_UNIT[settings.unit]
    smallest = settings.min_width * unit if settings.min_width else 0.0
    largest = settings.max_width * unit if settings.max_width else max(_default_width(xy), smallest)
    if count_members(xy, largest) > MOST_MEMBERS:
        affordable = _narrowed(xy, largest, MOST_MEMBERS // 2) / unit
        raise InputError(
            f"Windows {largest / unit:g} {settings.unit} wide hold too many of the {data.size:,} areas to "
            f"fit in memory. Keep them to {affordable:.2g} {settings.unit}, or analyse "
            "one region at a time."
        )
    smallest = smallest or min(width_holding(xy, 2), largest)
    return np.unique(np.linspace(largest, smallest, settings.widths))


def _default_width(xy: np.ndarray) -> float:
    """For a quarter of the areas; wider where one that suits a dense centre would miss a sparse region."""
    held = int(np.clip(len(xy) // 4, *DEFAULT_MEMBERS))
    width, sparse = width_holding(xy, held), width_holding(xy, held, share=0.9)
    if sparse > UNEVEN * width:
        width, held = sparse, min(2 * held, DEFAULT_MEMBERS[1])
    return _narrowed(xy, width, min(held * len(xy), MOST_MEMBERS // 2))


def _narrowed(xy: np.ndarray, width: float, members: int) -> float:
    """A width whose windows hold at most `members` in all. Those in cities hold far more than the median."""
    places = np.unique(xy, axis=0)
    while count_members(places, width) > max(members, len(places)):
        width *= 0.9
    return width


@once_per_analysis
def _squares(data: ModelData) -> Squares:
    return Squares.on(data.xy_km, _widths_km(data))


def _designs(data: ModelData) -> dict[str, Design]:
    """The adjustments by caption, from none to all."""
    designs = {"Unadjusted": build_design(data.strata[[]], data.area, data.n)}
    if not data.study.covariates:
        return designs
    full, split = data.design, data.design.patient.shape[1]
    if 0 < split < len(full.terms):
        patient_only = replace(full, terms=full.terms[:split], area_level=full.area_level[:, :0])
        designs["Adjusted for patient-level covariates"] = patient_only
    return designs | {f"Adjusted for {', '.join(data.study.covariates)}": full}


@once_per_analysis
def _fits(data: ModelData) -> dict[str, Residuals]:
    if is_uniform(data):
        none, column = np.zeros(data.size), np.zeros((data.size, 1))
        return {"Unadjusted": Residuals(np.zeros(1), data.totals[0], none, column, column, none, column)}
    return {label: _fit(data, design) for label, design in _designs(data).items()}


def _fit(data: ModelData, design: Design) -> Residuals:
    model = TwoStage(data.mean_family, data.y, data.n, design)
    if cast(ResidualSettings, data.settings).area_effects == "fixed" or not design.patient.size:
        return model.fixed()
    is_log = data.settings.scale == "log"
    if data.study.kind != "gaussian" or (data.study.known_scale and not is_log):
        return model.random()
    cells = data.study.cells.iloc[data.cell_rows]
    spread = cells["spread"] / cells["value"] if is_log else cells["spread"]  # over the variance function
    return model.random(cells["total"].sum(), spread.sum())


def _blocks(data: ModelData, settings: ResidualSettings) -> list[int]:
    return settings.blocks(int(np.clip(DRAWS_PER_PIECE // data.size, 25, 1000)))


def count_pieces(data: ModelData, settings: ResidualSettings) -> int:
    _widths_km(data)  # refuses windows that are too large before any work is queued
    return len(_blocks(data, settings))


def run_piece(data: ModelData, settings: ResidualSettings, index: int) -> Piece:
    """Adjustments x nulls x replicates: each replicate's largest window sum. All share their multipliers."""
    fits, count, rng = _fits(data), _blocks(data, settings)[index], piece_rng(settings, index)
    multipliers, largest = rng.choice([-1.0, 1.0], (data.size, count)), []
    for row, fit in enumerate(fits.values()):
        tick(row / len(fits))
        nulls = _null_residuals(data, fit, multipliers, rng)
        largest.append([_largest_sums(data, residuals, settings.signs) for residuals in nulls])
    return {"largest": np.array(largest)}


def _null_residuals(
    data: ModelData, fit: Residuals, multipliers: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Areas x replicates under each null that a cluster must stand out against.

    Flipping signs allows for any scatter between areas, but takes residuals to be symmetric. A sparse
    count's are not: it cannot fall far, and flipping never moves a case. Simulated counts allow for that.
    """
    yield fit.replicates(multipliers)
    if data.study.kind != "gaussian":
        people = data.totals[1] if data.study.kind == "binomial" else None
        null = NullCounts(np.maximum(fit.expected, 0), people, data.inflation)
        yield fit.count_replicates(null.independent(rng, multipliers.shape[1]).T, multipliers)


def _largest_sums(data: ModelData, residuals: np.ndarray, signs: tuple[int, ...]) -> np.ndarray:
    largest = np.zeros(residuals.shape[1])
    for sums in _squares(data).sums(residuals):
        for sign in signs:
            largest = np.maximum(largest, sums.max(axis=0) if sign > 0 else -sums.min(axis=0))
    return largest


def combine(data: ModelData, settings: ResidualSettings, pieces: Sequence[Piece]) -> Result:
    # The larger of each quantile gives the larger of the two p-values, which holds if either null does.
    nulls = np.sort(np.concatenate([piece["largest"] for piece in pieces], axis=2)).max(axis=1)
    steps = tuple(
        _step(data, settings, label, fit, null)
        for (label, fit), null in zip(_fits(data).items(), nulls, strict=True)
    )
    warnings = cautions(data, settings)
    if data.size < FEWEST_AREAS:
        warnings.append(
            warning(
                "few-areas",
                "With fewer than {fewest} areas the p-values are rough, and clusters are easily missed.",
                fewest=FEWEST_AREAS,
            )
        )
    widths = _widths_km(data) / KM_PER_UNIT[settings.unit]
    return Result(
        data.study,
        data.rows,
        steps,
        selected=len(steps) - 1,
        beside=0 if len(steps) > 1 else None,
        main_layer="flag",
        details={"min_width": float(widths[0]), "max_width": float(widths[-1]), "unit": settings.unit},
        warnings=tuple(warnings),
    )


def _step(data: ModelData, settings: ResidualSettings, label: str, fit: Residuals, null: np.ndarray) -> Step:
    squares, signs = _squares(data), settings.signs
    sums = np.array(list(squares.sums(fit.residual)))
    sums[np.abs(sums) <= 1e-9 * np.abs(fit.residual).sum()] = 0  # such as a window over the whole map
    peaks = np.array([squares.best_holding(sign * sums) for sign in signs])
    scores = [np.where(monte_carlo_p(sign * sums, null) <= settings.alpha, sign * sums, 0) for sign in signs]
    if settings.windows == "union":
        found = _unions(squares, scores, peaks, signs)
    else:
        windows = squares.strongest(np.max(scores, axis=0))
        found = ((areas, sums[width, centre]) for width, centre, areas in windows)
    clusters = []
    for areas, peak in found:
        statistic, p_value = abs(peak) / np.sqrt(data.size), float(monte_carlo_p(abs(peak), null))
        clusters.append(Cluster(data.rows[areas], int(np.sign(peak)), statistic, p_value, True))
    step = describe(data, fit.expected, by_evidence(clusters))
    layers = step.layers | pooled_layers(data, fit.expected, step.layers["cluster"])
    layers["p_value"] = monte_carlo_p(peaks.max(axis=0), null)
    return replace(step, layers=layers, coefficients=_coefficients(data, fit), label=label)


def _unions(
    squares: Squares, scores: list[np.ndarray], peaks: np.ndarray, signs: tuple[int, ...]
) -> Iterator[tuple[np.ndarray, float]]:
    """The areas of overlapping significant windows, with their strongest sum.

    An area in both a high and a low window goes with the stronger.
    """
    for which, (sign, score) in enumerate(zip(signs, scores, strict=True)):
        group = squares.merged(score > 0)
        inside = np.flatnonzero((squares.best_holding(score) > 0) & (peaks.argmax(axis=0) == which))
        for number in np.unique(group[inside]):
            areas = inside[group[inside] == number]
            yield areas, sign * peaks[which, areas].max()


def _coefficients(data: ModelData, fit: Residuals) -> pd.DataFrame | None:
    """With sandwich errors over areas, which assume no more than the test does."""
    estimate, df = fit.coefficients[1:], max(data.size - len(fit.coefficients), 1)
    if not len(estimate):
        return None
    terms = data.design.terms[: len(estimate)]
    se = np.sqrt((fit.influence[:, 1:] ** 2).sum(axis=0) * data.size / df)
    se[[term in data.design.separated for term in terms]] = np.nan  # no residuals, so no sandwich
    margin = stdtrit(df, 0.975) * se
    return pd.DataFrame(
        {
            "term": terms,
            "estimate": estimate,
            "se": se,
            "lower": estimate - margin,
            "upper": estimate + margin,
        }
    )


def _describe(settings: ResidualSettings, result: Result) -> str:
    has_first_stage = data_behind(result).unchecked_design.patient.shape[1] > 0
    sentences = [
        f"A first stage with {settings.area_effects} area effects adjusted for patient-level covariates."
        * has_first_stage,
        "Counts also had to stand out against maps simulated from the regression."
        * (result.study.kind != "gaussian"),
        settings.describe(),
        "The union of all significant windows was reported."
        if settings.windows == "union"
        else "The strongest significant windows that do not overlap were reported.",
    ]
    return " ".join(filter(None, sentences))


METHOD = Method(
    name="cumulative-residuals",
    title="Cumulative residuals",
    question="Is there a region where the outcome is high (or low), and do the covariates explain it?",
    description=(
        "Weighted residuals from a regression were summed over square windows. The sums were tested against "
        "the largest sum in each replicate of a multiplier bootstrap that allows for the estimated "
        "coefficients."
    ),
    description_adds=_describe,
    uses_neighbours=never,
    citations=(
        "Cook AJ, Li Y, Arterburn D, Tiwari RC (2010). Spatial cluster detection for weighted outcomes using "
        "cumulative geographic residuals. Biometrics 66, 783-792.",
    ),
    kinds=("binomial", "poisson", "gaussian"),
    settings=ResidualSettings,
    needs_likelihood=False,
    combine=combine,
    count_pieces=count_pieces,
    run_piece=run_piece,
)
