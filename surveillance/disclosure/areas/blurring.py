"""Coarsening a layer. A blur is a rounding step on the link scale: 0 keeps a value, and infinity drops it."""

import numpy as np

from surveillance.disclosure import rounding
from surveillance.layers import LAYERS
from surveillance.solvers.regression.families import FAMILIES
from surveillance.study import Study

Layers = dict[str, np.ndarray]


def coarsest(study: Study) -> float:
    """The widest blur that still leaves a number worth showing."""
    return float(study.observed["crude"].std()) if study.kind == "gaussian" else 0.5


def information(study: Study, analysed: np.ndarray) -> np.ndarray:
    """Per area: how many counts move a level by 1 on the link scale, at the map's overall rate."""
    size = np.where(analysed, study.by_area(study.n), 0)
    if study.kind == "gaussian":
        return size / study.observed["crude"].std()
    return size * max(float(FAMILIES[study.kind].variance(study.y.sum() / study.n.sum())), 1e-12)


def plain(name: str, values: np.ndarray) -> np.ndarray:
    """Only the digits that a reader uses. The rest record the neighbours' counts."""
    if name in ("p_value", "q_value"):
        return rounding.to_digits(values, 2, np.ceil)
    return rounding.to_digits(values, 2 if LAYERS[name].scale in ("signed", "probability") else 3)


def blurred(study: Study, name: str, values: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """Round a layer to `blur`. Where that leaves nothing worth showing, leave it out."""
    scale = LAYERS[name].scale
    if name in ("p_value", "q_value"):
        return np.where(blur > 0, rounding.to_level(values), values)
    slope = {"rate": FAMILIES[study.kind].variance(values), "ratio": values}.get(scale, 1)
    with np.errstate(invalid="ignore"):
        width = np.where(blur > 0, 0.1, 0) if scale == "probability" else blur * slope
        if scale == "signed" and study.kind != "gaussian":  # many areas repeat one level: go coarser
            width = np.where(blur > 0, np.maximum(width, 0.1), 0)
    rounded = rounding.to_step(values, rounding.round_step(width))
    return np.where((blur > coarsest(study)) & (values != 0), np.nan, rounded)


def moved_with(study: Study, values: np.ndarray, exact: np.ndarray, safe: np.ndarray) -> np.ndarray:
    """Move a rate as far as the one that it follows has moved. Rounded apart, each would narrow the other."""
    family = FAMILIES[study.kind]
    with np.errstate(divide="ignore", invalid="ignore"):
        moved = rounding.to_digits(
            family.mean(family.link(values) + family.link(safe) - family.link(exact)), 3
        )
    return np.select([np.isnan(safe), values == exact, safe == exact], [np.nan, safe, values], moved)


def pull(study: Study, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """How far one more case could move an estimate with these 95% limits: its variance, on the link scale."""
    link = FAMILIES[study.kind].link
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = ((link(upper) - link(lower)) / 3.92) ** 2
    return variance / (study.observed["crude"].std() if study.kind == "gaussian" else 1)
