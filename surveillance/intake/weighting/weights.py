"""Two-step weights: one over the chance of being measured, times a factor that matches a population.

Both multiply the weights that the cells already carry, which are the analyst's own or else all 1. Each
cell keeps its multiplier as `weight_factor`, so that the weighting can be undone and repeated.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from surveillance.errors import InputError
from surveillance.intake.weighting.population import Margin, Population, label_cells, name_some
from surveillance.study import Study

MOST_ROUNDS = 200
RIDGE = 1e-4  # keeps the model finite where everyone in a group, or nobody, was measured
HEAVY = 10  # times the mean weight


def weigh(
    study: Study, *, by: Sequence[str] = (), population: Population | None = None, trim: float | None = None
) -> Study:
    """Weight a binomial study, and describe its weights in `about`. Unchanged if all weights are equal.

    by: the columns of `strata` that explain who was measured.
    population: from `read_population`; `strata` must hold the columns that its `columns_in` names.
    trim: caps weights at this multiple of their mean.
    """
    if study.kind != "binomial":
        raise InputError("Weights to a population need cases out of a total. Leave the population table out.")
    margins, notes = population.margins(study.strata) if population else ([], [])
    by = [name for name in by if study.strata[name].nunique() > 1 and study.cells["unmeasured"].any()]
    if by or margins or trim:
        study = reweigh(replace(study, weighting={"by": by, "margins": margins, "trim": trim}))
    elif np.allclose(study.cells["squared_weights"], study.cells["total"]):
        return study

    summary = _summary(study)
    empty, warnings = _shortfalls(study, by, margins, population.name if population else "")
    spread = summary["spread"]
    notes.append(
        f"{_method(by, margins, trim)} Weights run from {spread['smallest']:.2g} to {spread['largest']:.3g} "
        "times their mean, and leave an effective sample of "
        f"{1 / summary['design_effect']:.0%} of those measured."
    )
    if spread["largest"] > HEAVY and not trim:
        warnings.append(
            f"Some weights are over {HEAVY} times the mean, so a few patients can move an area's rate. "
            "Consider trimming them (--trim 5)."
        )
    intake = study.about.intake
    intake = intake | {
        "weights": summary | {"empty_strata": empty},
        "notes": [*intake.get("notes", ()), *notes],
    }
    about = study.about.model_copy(update={"intake": intake, "warnings": (*study.about.warnings, *warnings)})
    return replace(study, about=about)


def reweigh(study: Study) -> Study:
    """Compute the weights afresh from `study.weighting`, as each bootstrap sample must."""
    cells, plan = study.cells, study.weighting or {}
    total, unmeasured = cells["total"].to_numpy(), cells["unmeasured"].to_numpy()
    if not plan or not total.any():
        return study
    former = cells["weight_factor"].to_numpy() if "weight_factor" in cells else np.ones(len(cells))
    own = cells["weighted_total"].to_numpy() / former
    factor = np.ones(len(cells))
    if plan["by"]:
        factor /= _chance_measured(study.strata[plan["by"]], total, unmeasured)
    if plan["margins"]:
        factor *= _rake(
            own * factor, [(_groups(study.strata, m), np.array(m["counts"])) for m in plan["margins"]]
        )
    factor *= total.sum() / (own @ factor)
    if plan["trim"]:
        each = np.divide(own * factor, total, out=np.zeros(len(cells)), where=total > 0)
        factor *= np.divide(trimmed(each, total, plan["trim"]), each, out=np.ones(len(cells)), where=each > 0)
    change = factor / former
    weighted = {name: cells[name] * change for name in ("weighted_cases", "weighted_total")}
    cells = cells.assign(
        **weighted, squared_weights=cells["squared_weights"] * change**2, weight_factor=factor
    )
    return replace(study, cells=cells)


def trimmed(weight: np.ndarray, people: np.ndarray, cap: float) -> np.ndarray:
    """Weights of mean 1 and at most `cap`: what is cut from the heaviest is spread over the rest."""
    capped = np.zeros(len(weight), bool)
    while (rest := (weight * people)[~capped].sum()) > 0:
        weight = np.where(capped, cap, weight * (people.sum() - cap * people[capped].sum()) / rest)
        if not (weight > cap).any():
            break
        capped |= weight > cap
    return np.minimum(weight, cap)


def spread_of(weight: np.ndarray, people: np.ndarray) -> dict[str, float]:
    """Quantiles of the weights, as multiples of their mean, where `people` carry each."""
    weight, people = weight[people > 0], people[people > 0]
    shares = {"smallest": 0, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "largest": 1}
    values = np.quantile(weight, list(shares.values()), weights=people, method="inverted_cdf")
    return dict(zip(shares, (values / np.average(weight, weights=people)).tolist(), strict=True))


def _chance_measured(predictors: pd.DataFrame, measured: np.ndarray, unmeasured: np.ndarray) -> np.ndarray:
    """Logistic regression on main effects, by Newton steps over the distinct rows of `predictors`."""
    pattern = np.zeros(len(predictors), np.int64)
    for _, column in predictors.items():
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        pattern = pd.factorize(pattern * len(levels) + codes)[0]
    example = np.zeros(pattern.max() + 1, np.int64)
    example[pattern] = np.arange(len(pattern))
    blocks = [np.ones(len(example))]
    for _, column in predictors.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            blocks.append(column.array.codes[example, None] == np.arange(len(column.array.categories)))
        else:
            values = column.to_numpy(float)[example]
            blocks.append(np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values)))
    x, yes, everyone = (
        np.column_stack(blocks),
        np.bincount(pattern, measured),
        np.bincount(pattern, measured + unmeasured),
    )

    def loss(coefficients: np.ndarray) -> float:
        odds = x @ coefficients
        return everyone @ np.logaddexp(0, odds) - yes @ odds + RIDGE / 2 * coefficients @ coefficients

    coefficients = np.zeros(x.shape[1])
    for _ in range(MOST_ROUNDS):
        chance = expit(x @ coefficients)
        slope = x.T @ (yes - everyone * chance) - RIDGE * coefficients
        curvature = (x.T * (everyone * chance * (1 - chance))) @ x + RIDGE * np.eye(len(slope))
        step = np.linalg.solve(curvature, slope)
        while step @ slope > 1e-3 and loss(coefficients + step) > loss(coefficients):
            step /= 2
        coefficients += step
        if step @ slope < 1e-9:
            break
    return np.maximum(expit(x @ coefficients), 1e-12)[pattern]


def _groups(strata: pd.DataFrame, margin: Margin) -> np.ndarray:
    """Each cell's row in the margin, or -1."""
    ours, theirs = np.zeros(len(strata), np.int64), np.zeros(len(margin["counts"]), np.int64)
    for number, name in enumerate(margin["columns"]):
        labels = label_cells(strata[name], margin["breaks"].get(name))
        size = len(labels.categories) + 1
        ours = ours * size + labels.codes + 1
        theirs = theirs * size + labels.categories.get_indexer([row[number] for row in margin["levels"]]) + 1
    return pd.Index(theirs).get_indexer(ours)


def _rake(weight: np.ndarray, margins: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The factors that match every margin, by iterative proportional fitting. One margin takes one round."""
    factor = np.ones(len(weight))
    for _ in range(MOST_ROUNDS):
        worst = 0.0
        for group, counts in margins:
            ratio = _ratios(weight * factor, group, counts)
            factor *= ratio[group]
            worst = max(worst, np.abs(ratio - 1).max())
        if worst < 1e-9:
            break
    return factor


def _ratios(weight: np.ndarray, group: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Population share over sample share, among the groups that have both. The last entry is for -1."""
    sample = np.bincount(group + 1, weight, len(counts) + 1)[1:]
    ratio, seen = np.ones(len(counts) + 1), np.flatnonzero(sample > 0)
    ratio[seen] = counts[seen] / counts[seen].sum() * sample.sum() / sample[seen]
    return ratio


def _shortfalls(
    study: Study, by: list[str], margins: list[Margin], source: str
) -> tuple[list[str], list[str]]:
    """The strata with nobody measured, and warnings of whatever the weights could not do."""
    total, empty, warnings = study.cells["total"], [], []
    for name in study.strata[by].select_dtypes("category"):
        measured = total.groupby(study.strata[name], observed=True).sum()
        empty += [f"{name} = {level}" for level in measured.index[measured == 0]]
    for margin in margins:
        group, counts = _groups(study.strata, margin), np.array(margin["counts"])
        measured = np.bincount(group + 1, total, len(counts) + 1)
        empty += [_stratum(margin, margin["levels"][row]) for row in np.flatnonzero(measured[1:] == 0)]
        if measured[0] > 0:
            lost = study.strata[(group < 0) & (total > 0)]
            labels = [label_cells(lost[name], margin["breaks"].get(name)) for name in margin["columns"]]
            names = name_some(sorted({_stratum(margin, levels) for levels in zip(*labels, strict=True)}))
            if measured[0] > measured.sum() / 2:
                raise InputError(
                    f"{source} has no count for most patients: {names}. Spell its levels as the data does."
                )
            warnings.append(f"{source} has no count for these strata, which keep an average weight: {names}.")
        is_trimmed = study.weighting and study.weighting["trim"]
        if not is_trimmed and np.abs(_ratios(study.n, group, counts) - 1).max() > 0.01:
            warnings.append(
                f"Raking could not match the margin of {', '.join(margin['columns'])}. Merge sparse levels."
            )
    if empty := list(dict.fromkeys(empty)):
        warnings.append(
            f"Nobody was measured in these strata, so the weights cannot represent them: {name_some(empty)}. "
            "Merge each with a similar one."
        )
    return empty, warnings


def _stratum(margin: Margin, levels: Sequence[Any]) -> str:
    named = zip(margin["columns"], levels, strict=True)
    return ", ".join(f"{name} = {level if isinstance(level, str) else 'other'}" for name, level in named)


def _method(by: list[str], margins: list[Margin], trim: float | None) -> str:
    steps = [f"weighted by the inverse chance of being measured, given {', '.join(by)}"] if by else []
    if margins:
        variables = ", ".join(" by ".join(margin["columns"]) for margin in margins)
        steps.append(f"{'raked' if len(margins) > 1 else 'post-stratified'} to the population's {variables}")
    trimming = f" Weights were capped at {trim:g} times their mean." if trim else ""
    return f"Patients were {', and '.join(steps or ['given your own weights'])}.{trimming}"


def _summary(study: Study) -> dict[str, Any]:
    cells, sums = study.cells, study.cells.sum()
    effective = sums["weighted_total"] ** 2 / sums["squared_weights"]
    areas = study.observed.dropna(subset="crude")
    return {
        "measured": float(sums["total"]),
        "unmeasured": float(sums["unmeasured"]),
        "effective_size": float(effective),
        "design_effect": float(sums["total"] / effective),
        "median_area_size": float(areas["total"].median()),
        "median_area_effective_size": float(areas["effective"].median()),
        "rate_before": float(sums["cases"] / sums["total"]),
        "rate_after": float(sums["weighted_cases"] / sums["weighted_total"]),
        "spread": spread_of((cells["weighted_total"] / cells["total"]).to_numpy(), cells["total"].to_numpy()),
    }
