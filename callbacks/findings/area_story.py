"""What there is to say about one area, in plain words."""

import numpy as np

from callbacks.controls.penalty_grid import PenaltyGrid, flags
from callbacks.shell.view import Fit
from surveillance.disclosure.reliability import counts_people, intervals, unreliable
from surveillance.layers import LAYERS
from surveillance.study import Study
from surveillance.wording import STATUS_LABELS, Unit, counted, layer_title, p_text, unit_of

Facts = list[tuple[str, str]]
NOT_ANALYSED = {
    "no_data": "Not analysed: the table has no one measured in this area.",
    "suppressed_in_source": "Not analysed: the source hides its count, which is not the same as zero.",
    "excluded": "Not analysed: it is too small or imprecise, and the exclusions are on under Settings.",
}
FLAG_WORDS = {1: "High", -1: "Low", 0: ""}


def labels(study: Study, rows: np.ndarray | list[int]) -> list[str]:
    """Each area's name, or its ID if it has none."""
    areas = study.areas[["name", "area_id"]].iloc[rows]
    return [name or area_id for name, area_id in zip(areas["name"], areas["area_id"], strict=True)]


def full_label(study: Study, row: int) -> str:
    name, area_id = study.areas["name"].iloc[row], study.areas["area_id"].iloc[row]
    return f"{name} ({area_id})" if name and name != area_id else area_id


def neighbours(study: Study, row: int) -> list[int]:
    """The areas that touch this one."""
    u, v = study.edges["u"].to_numpy(), study.edges["v"].to_numpy()
    return sorted([*v[u == row].tolist(), *u[v == row].tolist()])


def expected(fit: Fit) -> np.ndarray | None:
    """The rate that each area is judged against. A method that only smooths has none."""
    if not fit.has("flag") and np.array_equal(fit.layer("adjusted"), fit.layer("fitted"), equal_nan=True):
        return None
    return next((fit.layer(name) for name in ("adjusted", "baseline") if fit.has(name)), None)


def hover_facts(fit: Fit, row: int, layer: str) -> Facts:
    study, status = fit.result.study, fit.result.status()[row]
    if status != "ok":
        return [("Status", STATUS_LABELS[status]), *_counts(study, row)]
    facts = [
        (_name(study, name), _text(fit, name, row))
        for name in dict.fromkeys([layer, "crude", "flag", "cluster"])
        if name != "total" and (name == "crude" or fit.has(name))
    ]
    return [(name, text) for name, text in facts if text] + _counts(study, row)


def card_facts(fit: Fit, row: int) -> Facts:
    study = fit.result.study
    unit = unit_of(study)
    facts = _counts(study, row)
    if np.isfinite(crude := fit.layer("crude")[row]):
        lower, upper = (limits[row] for limits in intervals(study))
        facts.append(
            _estimate(
                "Observed, unreliable" if unreliable(study)[row] else "Observed", crude, lower, upper, unit
            )
        )
    if (rates := expected(fit)) is not None and np.isfinite(rates[row]):
        facts.append(("Expected", unit.text(rates[row])))
    if np.isfinite(fitted := fit.layer("fitted")[row]):
        facts.append(_estimate("Fitted", fitted, fit.layer("lower")[row], fit.layer("upper")[row], unit))
    further = [name for name in ("exceedance", "flag_frequency", "zone") if np.isfinite(fit.layer(name)[row])]
    return facts + [(_name(study, name), _text(fit, name, row)) for name in further]


def verdict(fit: Fit, row: int) -> str:
    """One sentence on why the area is, or is not, flagged."""
    if (status := fit.result.status()[row]) != "ok":
        return NOT_ANALYSED[status]
    if not fit.result.method:
        return "No fit has finished yet, so only the area's own data are shown."
    if fit.has("cluster"):
        return _cluster_verdict(fit, row)
    if not fit.has("flag"):
        return "This method estimates each area's level and does not flag areas."
    unit, flag = unit_of(fit.result.study), flags(*fit)[row]
    rates, q = expected(fit), fit.layer("q_value")[row]
    gap = f"the observed {unit.text(fit.layer('crude')[row])}"
    gap += "" if rates is None else f" against {unit.text(rates[row])} expected"
    if np.isfinite(q):
        reason = (
            f"is more than chance and ordinary local variation explain{evidence('q', q)}"
            if flag
            else f"is not strong enough evidence at this false discovery rate{evidence('q', q)}"
        )
    else:
        reason = f"{'passes' if flag else 'does not pass'} this method's threshold for an outlier"
    return f"{f'Flagged {FLAG_WORDS[flag].lower()}' if flag else 'Not flagged'}: {gap} {reason}."


def stability(fit: Fit, row: int) -> str:
    """How far each slider can move before a flagged area's flag changes."""
    grid = PenaltyGrid(fit.result)
    if not flags(*fit)[row] or not grid.values:
        return ""
    ranges = [
        f"{fit.result.axes[axis]} {range_text(*grid.flagged_range(axis, fit.step, np.array([row]))[0])}"
        for axis in grid.values
    ]
    return f"Stays flagged at: {'; '.join(ranges)}."


def range_text(low: float, high: float) -> str:
    return f"{penalty_text(low)} only" if low == high else f"{penalty_text(low)} to {penalty_text(high)}"


def penalty_text(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= round(abs(value)) < 1e7 else f"{value:.3g}"


def count_text(count: float) -> str:
    return f"{count:,.0f}" if count == round(count) else f"{count:,.1f}"


def _cluster_verdict(fit: Fit, row: int) -> str:
    clusters = fit.result.clusters(fit.step)
    found = clusters[clusters["cluster"] == fit.layer("cluster")[row]]
    if found.empty:
        return "Not flagged: it is in no group of areas that stands out by more than chance explains."
    cluster = found.iloc[0]
    side = "below" if cluster["direction"] == "low" else "above"
    return (
        f"Flagged as part of cluster {cluster['cluster']} ({counted(cluster['areas'], 'area')}), "
        f"which as a whole is {side} what was expected{evidence('p', cluster['p_value'])}."
    )


def evidence(symbol: str, p: float) -> str:
    """Such as " (q = 0.013)", to follow a word."""
    return (
        " " + f"({symbol} = {p_text(p)})".replace("= <", "<").replace(" ", "\N{NO-BREAK SPACE}")
        if np.isfinite(p)
        else ""
    )


def _counts(study: Study, row: int) -> Facts:
    cases, total = study.observed[["cases", "total"]].iloc[row]
    if np.isnan(total):
        return []
    if study.kind == "gaussian":
        return [("People", count_text(total))] if counts_people(study) else []
    return [
        (
            "Cases",
            f"{count_text(cases)} {'of' if study.kind == 'binomial' else 'against'} {count_text(total)}",
        )
    ]


def _estimate(name: str, value: float, lower: float, upper: float, unit: Unit) -> tuple[str, str]:
    if not np.isfinite(lower):
        return name, unit.text(value)
    bare = Unit(unit.factor, "", unit.decimals)
    return f"{name} (95% interval)", f"{unit.text(value)} ({bare.text(lower)} to {bare.text(upper)})"


def _name(study: Study, layer: str) -> str:
    """A layer's title as it reads for one area: "Zone", not "Zones"."""
    return layer.capitalize() if LAYERS[layer].scale in ("flag", "group") else layer_title(study, layer)


def _text(fit: Fit, layer: str, row: int) -> str:
    value, scale = fit.layer(layer)[row], LAYERS[layer].scale
    if scale == "flag":
        return FLAG_WORDS[int(value)]
    if scale == "group":
        return f"{value:.0f}" if value > 0 else ""
    return p_text(value) if layer.endswith("_value") else unit_of(fit.result.study, layer).text(value)
