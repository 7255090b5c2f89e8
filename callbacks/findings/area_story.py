"""What there is to say about one area, in plain words."""

import numpy as np

from callbacks.controls.penalty_grid import PenaltyGrid, flags, range_text
from callbacks.shell.scene import POOLED, Fit, Scene
from surveillance.disclosure.reliability import counts_people, intervals, unreliable
from surveillance.inference.benchmark import crude_limits
from surveillance.inference.regions import rank_in_region
from surveillance.layers import LAYERS
from surveillance.names import area_names, told_apart
from surveillance.study import Study
from surveillance.wording import STATUS_LABELS, counted, p_text
from surveillance.wording.numbers import chance_text, ordinal, people_interval, rank_text, ratio_text

Facts = list[tuple[str, str]]
NOT_ANALYSED = {
    "no_data": "Not analysed: the table has no one measured in this area.",
    "suppressed_in_source": "Not analysed: the source hides its count, which is not the same as zero.",
    "excluded": "Not analysed: it is too small or imprecise, and the exclusions are on under Settings.",
    "withheld": "Its count is withheld from the public.",
}
ONLY_ESTIMATED = {
    "no_data": "Predicted from its neighbours: the table has no one measured here.",
    "suppressed_in_source": "The source hides its count, which is not the same as zero. This is an estimate.",
    "excluded": "Predicted from its neighbours: its own data are excluded under Settings.",
    "withheld": "Its count is withheld. This estimate rests on the counts and sums that are published.",
}
VERSUS = {1: "Higher than", 0: "Similar to", -1: "Lower than"}
FLAG_WORDS = {1: "High", -1: "Low", 0: ""}
HISTORY = {
    1: "A {side} outlier throughout",
    2: "A new {side} outlier, since {since}",
    3: "Once a {side} outlier, and ordinary again since {since}",
}
FURTHER = ("direct", "ratio", "measured_share", "fitted", "exceedance", "flag_frequency", "zone")


def labels(study: Study, rows: np.ndarray | list[int]) -> list[str]:
    return told_apart(area_names(study.areas), study.areas["area_id"].to_numpy(object))[rows].tolist()


def full_label(study: Study, row: int) -> str:
    name, area_id = area_names(study.areas.iloc[[row]])[0], study.areas["area_id"].iloc[row]
    return name if name.lower() == area_id.lower() else f"{name} ({area_id})"


def neighbours(study: Study, row: int) -> list[int]:
    """The areas that touch this one."""
    u, v = study.edges["u"].to_numpy(), study.edges["v"].to_numpy()
    return sorted([*v[u == row].tolist(), *u[v == row].tolist()])


def expected(scene: Scene) -> np.ndarray | None:
    """The rate that each area's crude rate is judged against. A method that only smooths has none."""
    if not scene.has("flag") or not scene.is_latest:
        return None
    return next((scene.layer(name) for name in ("adjusted", "baseline") if scene.has(name)), None)


def limits(scene: Scene, layer: str) -> tuple[np.ndarray, np.ndarray]:
    """The 95% limits of a layer; NaN where it has none."""
    if layer == "crude":  # where it is what an area is compared by, the limits must be the comparison's
        return intervals(scene.study) if scene.has("versus") else crude_limits(scene.study)
    if layer == "fitted" and not scene.has("fitted_lower"):  # a method's own interval
        return scene.layer("lower"), scene.layer("upper")
    return scene.layer(f"{layer}_lower"), scene.layer(f"{layer}_upper")


def hover_facts(scene: Scene, row: int, layer: str) -> Facts:
    names = dict.fromkeys(
        [
            layer,
            scene.leading,
            scene.estimate or "crude",
            "crude",
            "cluster" if scene.has("cluster") else "flag",
        ]
    )
    status = [("Status", STATUS_LABELS[scene.status[row]])] * (scene.status[row] != "ok")
    return (
        status + _facts(scene, row, [name for name in names if name != "total"]) + _counts(scene.study, row)
    )


def quote(scene: Scene, row: int) -> tuple[str, str, str] | None:
    """The number to quote: its name, its value and its interval."""
    layer = scene.leading if np.isfinite(scene.layer(scene.leading)[row]) else scene.estimate or "crude"
    if np.isnan(value := scene.layer(layer)[row]) or scene.terms.cases_only:
        return None
    unit, name = scene.terms.unit(), scene.terms.title(layer)
    interval = unit.limits(*(side[row] for side in limits(scene, layer)))
    return (
        f"{name}, {scene.when}" if scene.when else name,
        unit.text(value),
        interval and f"95% interval {interval}",
    )


def standing(scene: Scene, row: int) -> str:
    """Against the whole map, and within its region."""
    if scene.terms.cases_only:
        return ""
    sentences, (result, step) = [], scene.fit
    is_actual = scene.has_actual and scene.leading == "fitted"
    if np.isfinite(code := scene.layer("versus" if scene.has("versus") else "versus_crude")[row]):
        by = f", by its {scene.title('estimate').lower()}" * is_actual
        sentences.append(
            f"{VERSUS[int(code)]} the whole map{by if scene.has('versus') else ', by its crude rate'}."
        )
    rank = scene.is_latest and rank_in_region(result, row, step, "fitted" if is_actual else "estimate")
    if rank and rank[1] > 1:
        place = "Highest" if rank[0] == 1 else f"{ordinal(rank[0])} highest"
        sentences.append(
            f"{place} of {counted(rank[1], 'area')} in {result.study.areas['region'].iloc[row]}."
        )
    return " ".join(sentences)


def verdict(scene: Scene, row: int) -> str:
    """Why the area has no figures of its own, if so, and why it is or is not singled out."""
    if (status := scene.status[row]) == "ok":
        return _finding(scene, row)
    is_estimated = scene.estimate and np.isfinite(scene.layer(scene.estimate)[row])
    is_found = scene.flags[row] or scene.layer("history")[row] > 0
    reason = (ONLY_ESTIMATED if is_estimated else NOT_ANALYSED)[status]
    if not is_found:
        return "The table has no case here." if scene.terms.cases_only and status != "withheld" else reason
    return f"{reason * bool(is_estimated)} {_finding(scene, row)}".strip()


def main_facts(scene: Scene, row: int) -> Facts:
    names = ["crude"] * bool(scene.estimate) + ["trend" if scene.has("trend") else "baseline", "change"]
    names = ["estimate"] * (scene.has_actual and scene.leading == "fitted") + names
    return _counts(scene.study, row) + _facts(scene, row, names, with_limits=True)


def further_facts(scene: Scene, row: int) -> Facts:
    left_out = {scene.leading} if scene.terms.is_standardised else {"direct", "fitted"}
    names = [name for name in FURTHER if name not in left_out and (scene.is_latest or name in POOLED)]
    facts = _need(scene, row) + _facts(scene, row, names, with_limits=True)
    if scene.period is None:
        return facts
    pooled = _counts(scene.fit.result.study, row)
    return [(f"{name}, all {scene.terms.every}s", text) for name, text in pooled] + facts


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


def count_text(count: float) -> str:
    return f"{count:,.0f}" if count == round(count) else f"{count:,.1f}"


def evidence(symbol: str, p: float) -> str:
    """Such as " (q = 0.013)", to follow a word."""
    return (
        " " + f"({symbol} = {p_text(p)})".replace("= <", "<").replace(" ", "\N{NO-BREAK SPACE}")
        if np.isfinite(p)
        else ""
    )


def _finding(scene: Scene, row: int) -> str:
    if not scene.fit.result.method:
        return "No fit has finished yet, so only the area's own data are shown."
    if scene.has("cluster"):
        return _cluster_verdict(scene, row)
    if not scene.has("flag"):
        return ""
    q = evidence("q", scene.layer("q_value")[row])
    if scene.has("history"):
        since = scene.terms.periods[int(np.nan_to_num(scene.layer("since")[row])) - 1]
        side = "high" if scene.layer("effect")[row] > 0 else "low"
        story = HISTORY.get(int(scene.layer("history")[row]), "").format(side=side, since=since)
        return f"{story}{q}." if story else "Not an outlier in any period."
    if flag := scene.flags[row]:
        return f"{FLAG_WORDS[flag]} outlier{q}{_departure(scene, row)}."
    return f"Not an outlier{q}{_departure(scene, row)}."


def _departure(scene: Scene, row: int) -> str:
    """Worked from the two rates that it states. `effect` is against another prediction, so would not be."""
    unit, crude, rates = scene.terms.unit(), scene.layer("crude")[row], expected(scene)
    if rates is None or np.isnan(crude):
        return ""
    own = f": its {scene.terms.title('crude').lower()} of {unit.text(crude)}"
    if scene.terms.kind == "gaussian":
        size = f"{unit.text(abs(crude - rates[row]))} {'above' if crude > rates[row] else 'below'}"
    elif unit.is_zero(rates[row]):
        return f"{own} stands against almost none expected there"
    else:
        size = f"{ratio_text(crude / rates[row])} times"
    return f"{own} is {size} the {unit.short(rates[row])} expected there"


def _cluster_verdict(scene: Scene, row: int) -> str:
    clusters = scene.fit.result.clusters(scene.fit.step)
    found = clusters[clusters["cluster"] == scene.layer("cluster")[row]]
    if found.empty:
        return "In no cluster: it is in no group of areas that stands out by more than chance explains."
    cluster = found.iloc[0]
    side = "below" if cluster["direction"] == "low" else "above"
    p = evidence("p", cluster["p_value"]).replace("=", "≤" if cluster.get("rounded") else "=")
    return (
        f"Part of cluster {cluster['cluster']} ({counted(cluster['areas'], 'area')}), "
        f"which as a whole is {side} what was expected{p}."
    )


def _need(scene: Scene, row: int) -> Facts:
    def figures(*layers: str) -> list[float]:
        return [scene.layer(name)[row] for name in layers]

    if not scene.is_latest or scene.terms.cases_only:
        return []
    texts = {
        scene.title("affected"): people_interval(*figures("affected", "affected_lower", "affected_upper")),
        "Rank, 95% interval": rank_text(*figures("rank_lower", "rank_upper")),
        scene.title("chance_above"): chance_text(*figures("chance_above")),
    }
    return [(name, text) for name, text in texts.items() if text != "–"]


def _counts(study: Study, row: int) -> Facts:
    cases, total = study.observed[["cases", "total"]].iloc[row]
    if np.isnan(total):
        return []
    if study.kind == "gaussian":
        return [("People", count_text(total))] if counts_people(study) else []
    if study.kind == "poisson":
        return [("Cases", f"{count_text(cases)}, against {count_text(total)} expected")]
    return [
        ("Cases" + " before weighting" * study.is_weighted, f"{count_text(cases)} of {count_text(total)}")
    ]


def _facts(scene: Scene, row: int, layers: list[str], with_limits: bool = False) -> Facts:
    facts = []
    for layer in filter(scene.has, layers):
        value, spec = scene.layer(layer)[row], LAYERS[layer]
        name, unit = scene.title(layer), scene.terms.unit(layer)
        if np.isnan(value):
            continue
        if spec.words or spec.scale == "group":
            name = {"flag": "Outlier", "cluster": "Cluster", "zone": "Zone"}.get(layer, name)
            text = (
                spec.words.get(int(value), "").capitalize() if spec.words else f"{value:.0f}" * int(value > 0)
            )
        elif layer.endswith("_value"):
            text = p_text(value)
        else:
            text = (
                unit.interval(value, *(side[row] for side in limits(scene, layer)))
                if with_limits
                else unit.text(value)
            )
        facts.append(
            (f"{name}, unreliable" if layer == "crude" and unreliable(scene.study)[row] else name, text)
        )
    if scene.study.apportioned[row].any():
        facts.append(("Apportioned", "Some counts are shares of other areas'"))
    return [(name, text) for name, text in facts if text]
