"""Where to cut a range of numbers into classes, at figures that are round enough to print."""

from __future__ import annotations

import numpy as np

BREAKS = {
    "auto": "Automatic",
    "quantile": "Equal numbers of areas",
    "equal": "Equal steps",
    "natural": "Natural breaks",
}
FEWEST_CLASSES, MOST_CLASSES = 3, 9


def check_breaks(text: str) -> str:
    """A name from `BREAKS`, or numbers in the legend's unit, tidied to the form "10,15,20"."""
    if text in BREAKS:
        return text
    try:
        cuts = np.array(text.replace("−", "-").replace("%", " ").replace(",", " ").split(), float)
    except ValueError:
        raise ValueError(
            f"'{text}' is not one of: {', '.join(BREAKS)}; nor numbers, such as 10,15,20"
        ) from None
    if not (0 < len(cuts) < MOST_CLASSES and np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()):
        raise ValueError(
            f"Give 1 to {MOST_CLASSES - 1} rising numbers with no thousands separator, such as 10,15,20"
        )
    return ",".join(f"{cut:.12g}" for cut in cuts)


def sequential_cuts(values: np.ndarray, breaks: str, classes: int, least: float) -> np.ndarray:
    """Automatic cuts span at least `least`, so that a trivial range stays in the middle colours."""
    cuts = _cuts(values, breaks, classes)
    if breaks == "auto" and len(cuts) and least and min(np.ptp(values), np.ptp(cuts) or np.inf) < least:
        width = least / max(classes - 2, 2)
        cuts = np.median(values) + width * (np.arange(classes - 1) - (classes - 1) // 2 + 0.5)
    elif breaks == "auto" and least and len(cuts):
        index = np.searchsorted(cuts, values, "right")
        middles = [np.median(values[index == place]) for place in range(len(cuts) + 1)]
        cuts = cuts[np.diff(middles) >= least / classes / 2]  # none between near-equal classes
    return _rounded(cuts)


def diverging_cuts(
    values: np.ndarray, breaks: str, classes: int, least: float, of_ratios: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The cuts below and above the centre, which is 1 for ratios and otherwise 0."""
    distance = np.abs(np.log(values[values > 0]) if of_ratios else values)
    side = classes // 2
    distance = distance[distance > 1e-9]
    distance = distance if len(distance) else np.array([least or 1.0])
    # The middle class straddles the centre, so it takes half a share from each side.
    steps, shares = _cuts(distance, breaks, 2 * side + 1)[::2], np.arange(1, 2 * side, 2) / (2 * side + 1)
    # Where most areas are near the centre, quantiles would paint trivial departures as extremes.
    even = np.quantile(distance, 0.98) * shares
    varied = (
        len(np.unique(distance)) > 2 * side + 1 and len(steps) == side and (of_ratios or breaks != "auto")
    )
    steps = np.maximum(steps, 0.6 * even) if varied else even
    steps = np.maximum(steps, least * shares) if breaks == "auto" else steps
    upper = _rounded(np.expm1(steps) if of_ratios else steps, from_zero=True)
    if of_ratios:
        return 1 - _rounded(upper / (1 + upper), from_zero=True)[::-1], 1 + upper
    return -upper[::-1], upper


def natural_tops(ordered: np.ndarray, classes: int) -> np.ndarray:
    """Fisher-Jenks: the top of each class but the last. mapclassify agrees, but takes seconds to load."""
    centred = ordered - ordered.mean()
    sums, squares = (np.append(0, np.cumsum(centred**power)) for power in (1, 2))
    size = np.arange(len(sums)) - np.arange(len(sums))[:, None]  # [i, j] describes ordered[i:j]
    spread = squares - squares[:, None] - (sums - sums[:, None]) ** 2 / size.clip(1)
    spread[size <= 0] = np.inf
    best, starts = spread[0], []
    for _ in range(classes - 1):
        total = best[:, None] + spread
        best = total.min(axis=0)
        starts.append(total.argmin(axis=0))
    ends = [len(ordered)]
    for start in reversed(starts):
        ends.append(start[ends[-1]])
    return ordered[np.array(ends[:0:-1]) - 1]


def _cuts(values: np.ndarray, breaks: str, classes: int) -> np.ndarray:
    """Up to `classes - 1` ascending cuts. One value alone gets a class around it."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return np.unique(np.outer(distinct, [0.9, 1.1]))
    if len(distinct) <= classes and breaks != "equal":
        return (distinct[1:] + distinct[:-1]) / 2
    shares = np.arange(1, classes) / classes
    if breaks == "equal":
        low, high = np.quantile(values, [0.02, 0.98])  # one extreme area should not empty the classes
        low, high = (low, high) if low < high else distinct[[0, -1]]
        digit = 10 ** np.floor(np.log10((high - low) / classes / 2))
        first, width = np.round(np.array([low + (high - low) / classes, (high - low) / classes]) / digit)
        return (first + width * np.arange(classes - 1)) * digit
    if breaks == "natural":
        sample = np.quantile(values, np.linspace(0, 1, min(len(values), 500)), method="nearest")
        sample = sample if len(np.unique(sample)) > classes else distinct[:: len(distinct) // 500 + 1]
        tops = natural_tops(sample, classes)
    else:
        tops = np.quantile(values, shares, method="lower")
        if len(np.unique(tops[tops < distinct[-1]])) < len(shares):  # one large zone holds several quantiles
            tops = np.quantile(distinct, shares, method="lower")
    above = np.unique(np.searchsorted(distinct, tops, "right").clip(1, len(distinct) - 1))
    return (distinct[above - 1] + distinct[above]) / 2


def _rounded(cuts: np.ndarray, from_zero: bool = False) -> np.ndarray:
    """Round each cut to the coarsest digit that moves it by at most a quarter of the way to the next."""
    if not len(cuts):
        return cuts
    gaps = np.diff(cuts, prepend=0 if from_zero else -np.inf, append=np.inf)
    room = np.minimum(gaps[:-1], gaps[1:])
    room = np.where(np.isfinite(room), room, np.abs(cuts) / 10)
    digit = 10 ** np.floor(np.log10(np.maximum(room / 2, 1e-9 * np.abs(cuts) + 1e-300)))
    return np.unique(np.round(cuts / digit) * digit)
