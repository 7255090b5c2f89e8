"""A cluster as a finding: where it is, how many cases it has, and how strong the evidence is."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from surveillance.wording.numbers import MOST_TIMES, counted, figure, listed, p_text, ratio_text
from surveillance.wording.shown import Shown, number_in

MOST_PLACES = 4
_STRENGTHS = {0.001: "Very strong evidence", 0.01: "Strong evidence", 0.05: "Moderate evidence"}


@dataclass(frozen=True, eq=False)
class ClusterFinding:
    """rows: its areas, largest first. around: a few words on where and when. The rest are sentences."""

    number: int
    direction: str
    rows: np.ndarray
    around: str
    title: str
    places: str
    figures: str
    evidence: str


def cluster_findings(shown: Shown) -> list[ClusterFinding]:
    """The clusters that are on the map, strongest first."""
    findings = []
    for cluster in shown.table("clusters").to_dict("records"):
        if not len(rows := _members(shown, cluster)):
            continue
        rows = _most_telling_first(shown, rows, -1 if cluster["direction"] == "low" else 1)
        number, when = int(cluster["cluster"]), _when(cluster)
        findings.append(
            ClusterFinding(
                number,
                cluster["direction"],
                rows,
                around=f"{around(shown, rows)}{when}",
                title=f"Cluster {number}: {cluster['direction']} in {counted(len(rows), 'area')}{when}",
                places=f"{listed(sorted(dict.fromkeys(shown.names[rows]), key=_is_code), MOST_PLACES)}.",
                figures=_figures(shown, cluster, rows),
                evidence=_evidence(shown, cluster),
            )
        )
    return findings


def where_and_when(shown: Shown, cluster: Mapping[Any, Any]) -> tuple[str, str]:
    """For any row of the table of clusters, on the map or not. Either may be empty."""
    members = shown.table("cluster_areas")
    ids = members["area_id"][members["cluster"] == cluster["cluster"]] if len(members) else []
    rows = np.flatnonzero(pd.Index(np.asarray(shown.ids)).isin(ids))
    rows = _most_telling_first(shown, rows, -1 if cluster["direction"] == "low" else 1)
    place = around(shown, rows) if len(rows) else ""
    return place[:1].upper() + place[1:], _when(cluster).removeprefix(", ")


def largest_first(shown: Shown, rows: Any) -> np.ndarray:
    """A group is known by its most populous areas."""
    return np.asarray(rows)[np.argsort(-np.nan_to_num(shown.layer("total")[rows]), kind="stable")]


def _most_telling_first(shown: Shown, rows: np.ndarray, sign: int) -> np.ndarray:
    """A cluster is known by its most populous areas, among those that depart in its own direction."""
    rows, whole = largest_first(shown, rows), number_in(shown.details.get("overall") or {}, "crude")
    return rows[np.argsort(sign * (shown.layer("crude")[rows] - whole) < 0, kind="stable")]


def around(shown: Shown, rows: np.ndarray) -> str:
    """Where a group of areas lies: in a region, or around the first of them."""
    regions = set() if shown.regions is None else set(shown.regions[rows]) - {""}
    if len(rows) > 1 and 0 < len(regions) <= 2:
        return f"in {listed(sorted(regions))}"
    return f"{'around' if len(rows) > 1 else 'in'} {shown.names[rows[0]]}"


def ratio_of(cluster: Mapping[Any, Any]) -> float:
    """Observed over expected; NaN where either is withheld."""
    observed, expected = number_in(cluster, "observed"), number_in(cluster, "expected")
    return observed / expected if expected > 0 else np.nan


def _is_code(name: str) -> bool:
    return not any(map(str.isalpha, name))


def _members(shown: Shown, cluster: Mapping[Any, Any]) -> np.ndarray:
    """Clusters of different periods can share areas, which the layer gives to the strongest."""
    members = shown.table("cluster_areas")
    if _when(cluster) and cluster.get("significant") and len(members) and shown.ids is not None:
        return np.flatnonzero(
            pd.Index(shown.ids).isin(members["area_id"][members["cluster"] == cluster["cluster"]])
        )
    return np.flatnonzero(shown.layer("cluster") == cluster["cluster"])


def _when(cluster: Mapping[Any, Any]) -> str:
    start, end = cluster.get("start"), cluster.get("end")
    if pd.isna(start) or not start:
        return ""
    return f", {start}" if start == end else f", {start} to {end}"


def _figures(shown: Shown, cluster: Mapping[Any, Any], rows: np.ndarray) -> str:
    observed, expected = number_in(cluster, "observed"), number_in(cluster, "expected")
    risk, about = number_in(cluster, "relative_risk"), "about " * bool(cluster.get("rounded"))
    if not np.isfinite([observed, expected]).all():
        estimate = (
            f" By the counts and sums that are published, its relative risk is about {_two_digits(risk)}."
        )
        return "Its counts are withheld." + estimate * bool(about and np.isfinite(risk))
    if shown.terms.kind == "gaussian":
        unit = shown.terms.unit()
        return f"A mean of {unit.text(observed)}, where {unit.text(expected)} was expected."
    people = shown.layer("total")[rows].sum()  # of all periods, so not those of a cluster in time
    has_people = shown.terms.kind == "binomial" and people > 0 and not _when(cluster)
    cases = counted(round(observed), "case") + (f" among {people:,.0f} people" if has_people else "")
    text = f"{cases}, where {about}{figure(expected, int(expected < 100))} were expected."
    if np.isfinite(risk):
        size = f"about {_two_digits(risk)}" if about else ratio_text(risk)
        rest = (
            "all other places and times"
            if shown.details.get("same_periods") is False
            else "the rest of the map"
        )
        return f"{text} The relative risk, against {rest}, is {size}."
    return f"{text} That is {ratio_text(ratio_of(cluster))} times as many." if expected > 0 else text


def _evidence(shown: Shown, cluster: Mapping[Any, Any]) -> str:
    if not np.isfinite(p := number_in(cluster, "p_value")):
        return ""
    strength = next((words for most, words in _STRENGTHS.items() if p <= most), "Weak evidence")
    is_bound = bool(cluster.get("rounded"))
    level = f"≤ {p:g}" if is_bound else f"= {p_text(p)}".replace("= <", "<")
    text = f"{strength} that this is not chance (p {level})."
    if np.isfinite(wait := number_in(cluster, "recurrence")):
        length = f"over {MOST_TIMES:,}" if wait > MOST_TIMES else f"about {float(f'{wait:.2g}'):,.0f}"
        length = f"{wait:,.0f} or more" if is_bound else length
        text += f" Chance would give one as strong once in {length} {shown.terms.every}s."
    return text


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
