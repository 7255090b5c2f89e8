"""The slope and relative indices of inequality, and the gap between two rates, on plain arrays."""

import numpy as np

from surveillance.inference.likelihood import Z95


def slope_indices(people: np.ndarray, rate: np.ndarray, variance: np.ndarray) -> dict[str, np.ndarray]:
    """`sii` and `rii`, each with its `_lower` and `_upper` 95% limits, as OHID defines them.

    Each group stands at x, the midpoint of its cumulative share of people, and a line is fitted to the
    rates by least squares weighted by share. Then sii = line(0) - line(1), and rii = line(0) / line(1).

    Both ends of the line are sums of the rates with known weights. So sii has normal limits and rii has
    Fieller's, which are what OHID's simulation from normal rates converges to.

    Arguments are comparisons x groups, with the most deprived first. A group with no people or no rate is
    passed over. Results have one value for each comparison, which is NaN with under two groups. rii is NaN
    unless both ends are above zero, and has no upper limit if the least deprived end could be zero.
    """
    known = (people > 0) & np.isfinite(rate)
    people, rate, variance = (np.where(known, each, 0) for each in (people, rate, variance))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(known.sum(axis=1, keepdims=True) > 1, people, np.nan) / people.sum(1, keepdims=True)
        x = share.cumsum(axis=1) - share / 2 - 0.5
        slope = share * x / (share * x**2).sum(axis=1, keepdims=True)
        most, least = share - slope / 2, share + slope / 2
        top, bottom = (most * rate).sum(axis=1), (least * rate).sum(axis=1)
        margin = Z95 * np.sqrt((slope**2 * variance).sum(axis=1))
        # The limits are the r at which (top - r bottom)^2 = z^2 var(top - r bottom): a r^2 - 2 b r + c = 0.
        a, b, c = (
            first * second - Z95**2 * (one * other * variance).sum(axis=1)
            for first, second, one, other in (
                (bottom, bottom, least, least),
                (top, bottom, most, least),
                (top, top, most, most),
            )
        )
        root, has_ratio = np.sqrt(np.maximum(b**2 - a * c, 0)), (top > 0) & (bottom > 0)
        ratios = top / bottom, np.where(c > 0, c / (b + root), 0), np.where(a > 0, (b + root) / a, np.nan)
    sii = top - bottom
    ratios_known = np.where(has_ratio & np.isfinite(margin), ratios, np.nan)
    ratios_known[0] = np.where(has_ratio, ratios[0], np.nan)
    return with_limits("sii", sii, sii - margin, sii + margin) | with_limits("rii", *ratios_known)


def gaps(own: np.ndarray, reference: np.ndarray) -> dict[str, np.ndarray]:
    """The `difference` and the `ratio` of independent rates, with limits recovered from each one's own.

    This is the method of variance estimates recovery: Newcombe's interval for a difference, and Donner and
    Zou's for a ratio. Unlike normal limits, they hold with few cases. Each argument has three rows: the
    rates, their lower limits and their upper limits.
    """
    (p, low, high), (q, its_low, its_high) = own, reference
    difference = p - q
    lower, upper = difference - np.hypot(p - low, its_high - q), difference + np.hypot(high - p, q - its_low)

    def least_ratio(top: np.ndarray, least: np.ndarray, bottom: np.ndarray, most: np.ndarray) -> np.ndarray:
        shrunk, both = np.maximum(least, 0) * (2 * top - least), top * bottom
        return np.where(top > 0, shrunk / (both + np.sqrt(both**2 - shrunk * most * (2 * bottom - most))), 0)

    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.array([p / q, least_ratio(p, low, q, its_high), 1 / least_ratio(q, its_low, p, high)])
    ratios = np.where((q > 0) & (p >= 0) & np.isfinite(ratios), ratios, np.nan)
    return with_limits("difference", difference, lower, upper) | with_limits("ratio", *ratios)


def with_limits(name: str, *values: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))
