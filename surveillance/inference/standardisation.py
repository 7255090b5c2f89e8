"""Rates that can be compared between areas: for one standard mix of people, or against what is expected."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv

from surveillance.inference.benchmark import mean_limits
from surveillance.model_data import ModelData
from surveillance.notices import Notice, note, things
from surveillance.settings import Settings
from surveillance.solvers.regression.families import Family
from surveillance.study import Study

TAIL = 0.025
MOST_FOR_EVENTS = 0.05  # up to this overall rate, limits are those of event counts; above it, of proportions
DIRECT_BANDS, INDIRECT_BANDS = 4, 20  # a numeric covariate is cut at so many quantiles
MOST_TERMS = 200_000  # beyond this many areas times patterns, `Mix.rate` interpolates


@dataclass(frozen=True, eq=False)
class Mix:
    """The standard mix of people, as shares of the design's patient patterns.

    whole_map: the observed rate of all areas together, standardised to the same mix.
    label: whom the rates describe; empty where all people count alike.
    """

    family: Family
    patterns: np.ndarray
    shares: np.ndarray
    whole_map: float
    label: str

    @classmethod
    def of(cls, data: ModelData) -> Mix:
        study, design = data.study, data.unchecked_design
        weight = np.zeros(len(study.cells))
        weight[data.cell_rows] = study.n[data.cell_rows]
        if study.standard:
            group, shares = _standard_groups(study)
            weight *= _divide(shares, np.bincount(group, weight, len(shares)), 0)[group]
        weight = weight[data.cell_rows] / weight.sum()
        whole_map = float(weight @ (data.y / data.n))
        label = study.standard["label"] if study.standard else "the whole map's mix of people"
        shares = np.bincount(design.pattern, weight, len(design.patient))
        return cls(data.family, design.patient, shares, whole_map, label * bool(design.patient.shape[1]))

    def rate(self, level: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """The mix's rate where the reference pattern has the link-scale `level`, of any shape.

        Only the patient-level part of `alpha` is used: add an area's own covariates to `level` to keep them.
        """
        offsets = self.patterns @ np.asarray(alpha, float)[: self.patterns.shape[1]]
        level, family = np.asarray(level, float), self.family
        if family.name == "gaussian" or len(offsets) == 1:
            return family.mean(level + self.shares @ offsets)
        if family.name == "poisson":
            return np.exp(level) * (self.shares @ np.exp(offsets))
        if level.size * len(offsets) <= MOST_TERMS:
            return family.mean(level[..., None] + offsets) @ self.shares
        from scipy.interpolate import CubicSpline  # slow to import

        # The shift from level to the mix's log-odds is smooth, and constant far from the offsets.
        grid = np.arange(-offsets.max() - 20, -offsets.min() + 20, 0.1)
        rate, rest = (family.mean(sign * (grid[:, None] + offsets)) @ self.shares for sign in (1, -1))
        shift = CubicSpline(grid, np.log(rate / rest) - grid)
        return family.mean(level + shift(np.clip(level, grid[0], grid[-1])))


def observed_layers(data: ModelData) -> tuple[dict[str, np.ndarray], tuple[Notice, ...]]:
    """What follows from the study alone, for the analysed areas: `direct`, `ratio` and `measured_share`."""
    study, notices = data.study, []
    layers: dict[str, np.ndarray] = {}
    is_known = study.observed["crude"].notna().to_numpy()[data.rows]
    if study.kind != "poisson":
        layers |= _named("direct", _direct(study, data.rows))
        if undefined := int(np.sum(is_known & np.isnan(layers["direct"]))):
            notices.append(
                note(
                    "direct-undefined",
                    "There is no directly standardised figure for {areas} with nobody in one of the strata. "
                    "Their estimates are standardised all the same.",
                    areas=things(undefined, "area"),
                )
            )
    if study.kind == "binomial" and not (study.covariates or study.standard or _are_events(study)):
        # The direct rate is then the crude one, whose exact limits are slow to find twice.
        layers |= _named("ratio", _divide(np.array([*layers.values()]), expected_rates(study)[data.rows]))
    elif study.kind != "gaussian":
        layers |= _named("ratio", _ratio(study, data.rows))
    layers = {name: np.where(is_known, values, np.nan) for name, values in layers.items()}
    if "unmeasured" in study.cells and study.cells["unmeasured"].any():
        measured, others = (study.by_area(study.cells[name].to_numpy()) for name in ("total", "unmeasured"))
        layers["measured_share"] = _divide(measured, measured + others)[data.rows]
    return layers, tuple(notices)


def direct_groups(study: Study, bands: int = DIRECT_BANDS) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's stratum for the direct rate, and the strata's shares of the standard."""
    if study.standard:
        return _standard_groups(study)
    group = own_groups(study, bands)
    return group, np.bincount(group, study.n) / study.n.sum()


def _direct(study: Study, rows: np.ndarray) -> np.ndarray:
    """The rate and its limits: Tiwari's modified gamma for events, and Clopper-Pearson for proportions."""
    group, shares = direct_groups(study)
    # Only the pairs of area and group that exist, since a table of all pairs can be huge.
    used = (shares[group] > 0) & (study.n > 0)
    pair, pairs = pd.factorize(study.cells["area"].to_numpy()[used] * len(shares) + group[used])
    area, share = pairs // len(shares), shares[pairs % len(shares)]
    y, n = np.bincount(pair, study.y[used]), np.bincount(pair, study.n[used])
    size = n if study.kind == "gaussian" else n**2 / np.bincount(pair, study.cells["squared_weights"][used])

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(area, values, len(study.areas))[rows]

    groups, each = np.count_nonzero(shares), share / size
    rate = np.where(summed(np.ones(len(n))) == groups, summed(share * y / n), np.nan)
    if study.kind == "gaussian":
        se = np.sqrt(summed(share * each) * _unit_variance(study))
        return np.array([rate, *mean_limits(study, rate, se)])
    if not _are_events(study):
        return np.array([rate, *proportion_limits(rate, _divide(1.0, summed(share * each)))])
    variance = summed(share * each * y / n)
    lower = np.where(rate == 0, 0, _gamma_quantile(rate, variance, TAIL))
    upper = _gamma_quantile(rate + summed(each) / groups, variance + summed(each**2) / groups, 1 - TAIL)
    return np.array([rate, lower, np.minimum(upper, 1)])


def _ratio(study: Study, rows: np.ndarray) -> np.ndarray:
    """Observed over expected, with exact limits. Expected counts that came with the data are kept."""
    crude, size = (study.observed[name].to_numpy()[rows] for name in ("crude", "effective"))
    return ratio_with_limits(study, crude, size, expected_rates(study)[rows])


def expected_rates(study: Study) -> np.ndarray:
    """Each area's rate if its people had the whole map's rate in each stratum."""
    if study.kind != "binomial":
        return np.ones(len(study.areas))
    group = own_groups(study, INDIRECT_BANDS)
    rates = _divide(np.bincount(group, filled_counts(study)), np.bincount(group, study.n), 0)
    return _divide(study.by_area(study.n * rates[group]), study.by_area(study.n))


def ratio_with_limits(study: Study, crude: np.ndarray, size: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Rows of `crude / usual` and its exact limits, at the effective sample `size`."""
    if _are_events(study):
        cases = crude * size
        limits = (
            np.where(cases == 0, 0, gammaincinv(cases, TAIL)) / size,
            gammaincinv(cases + 1, 1 - TAIL) / size,
        )
    else:
        limits = proportion_limits(crude, size)
    return _divide(np.array([crude, *limits]), usual)


def _standard_groups(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's group, and the groups' shares. The last group, with no share, is of unknown ages."""
    assert study.standard is not None
    columns, breaks, groups = (study.standard[key] for key in ("columns", "breaks", "groups"))
    levels = study.strata[columns]
    if breaks is not None:
        levels = levels.assign(**{columns[-1]: np.searchsorted(breaks, levels[columns[-1]], side="right")})
    codes, distinct = pd.MultiIndex.from_frame(levels).factorize()
    known = {tuple(each): number for number, group in enumerate(groups) for each in group["levels"]}
    group = np.array([known.get(tuple(map(str, each)), len(groups)) for each in distinct])[codes]
    return group, np.array([*(each["share"] for each in groups), 0.0])


def own_groups(study: Study, bands: int) -> np.ndarray:
    """The cross-classification of the covariates that describe people, not areas."""
    group, same_area = np.zeros(len(study.cells), np.int64), np.diff(study.cells["area"].to_numpy()) == 0
    if "period" in study.cells:
        same_area &= np.diff(study.cells["period"].to_numpy()) == 0
    for name in study.covariates:
        codes, levels = pd.factorize(study.strata[name], sort=True, use_na_sentinel=False)
        if not np.diff(codes)[same_area].any():
            continue
        if len(levels) > 2 * bands and not isinstance(study.strata[name].dtype, pd.CategoricalDtype):
            people = np.bincount(codes, study.n)
            codes = (bands * (np.cumsum(people) - people / 2) / people.sum()).astype(int)[codes]
        group = pd.factorize(group * len(levels) + codes)[0]
    return group


def filled_counts(study: Study) -> np.ndarray:
    """`y`, with each hidden count at its expectation: leaving those cells out would bias the rates."""
    y = np.nan_to_num(study.y)
    if study.hidden.any():
        everyone = ModelData(study, Settings(), uses_bounds=True)
        y[everyone.cell_rows] = everyone.y
    return y


def _are_events(study: Study) -> bool:
    known = ~study.hidden
    return study.kind == "poisson" or study.y[known].sum() <= MOST_FOR_EVENTS * study.n[known].sum()


def _unit_variance(study: Study) -> float:
    """The variance of a value of weight 1, from the scatter within cells; NaN where there is none."""
    repeats = (study.cells["total"] - 1).clip(lower=0).sum()
    return 1.0 if study.known_scale else study.cells["spread"].sum() / repeats if repeats else np.nan


def _gamma_quantile(mean: np.ndarray, variance: np.ndarray, chance: float) -> np.ndarray:
    return gammaincinv(_divide(mean**2, variance), chance) * _divide(variance, mean)


def proportion_limits(rate: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cases, others = rate * size, np.maximum(1 - rate, 0) * size
    lower, upper = betaincinv(cases, others + 1, TAIL), betaincinv(cases + 1, others, 1 - TAIL)
    return np.where(cases == 0, 0, lower), np.where(others < 1e-9, 1, upper)


def _named(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))


def _divide(top: np.ndarray | float, bottom: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    return np.divide(
        top, bottom, out=np.full(np.broadcast(top, bottom).shape, float(otherwise)), where=bottom > 0
    )
