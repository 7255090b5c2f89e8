"""A Release: one step of a result, as its audience may see it. Whatever draws or writes sees nothing else."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.layers import LAYERS

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from surveillance.about import About
    from surveillance.notices import Severity

INTERNAL = "INTERNAL: holds unsuppressed small counts. Not for publication."
WHOLE_MAP = "These numbers are for the whole map, not this region alone."
# Kinds of notice: checks that only the analyst can act on, and how much of a public map is pooled.
_FOR_THE_ANALYST = ("joined", "same-denominator", "scatter-allowed")
_ON_POOLING = ("little-published", "mostly-pooled")


@dataclass(frozen=True)
class Provenance:
    """How the figures were made.

    note: the method and its penalties in one line, for analysts. label: the step's own caption, if any.
    """

    method: str
    title: str
    description: str
    citations: tuple[str, ...]
    note: str
    settings: dict[str, Any]
    axes: dict[str, str]
    penalties: dict[str, float]
    label: str
    criterion: str | None
    selected: int
    steps: int
    main_layer: str
    reference: tuple[str, ...]
    fit_seconds: float

    def caption(self, without: Collection[str] = ()) -> str:
        shown = {name: value for name, value in self.penalties.items() if name not in without}
        return self.label or ", ".join(f"{self.axes.get(k, k)} {value:.3g}" for k, value in shown.items())


@dataclass(frozen=True, eq=False)
class Release:
    """Arrays have one value per area, and NaN where there is none or it is withheld.

    about: the study's record, with the method's warnings added, all worded for the audience.
    title: a default title, in words.
    shapes: the areas' IDs, names and polygons.
    shown: the layers, and the tables as they are to be written.
    periods: the layers that change with time, and `status`, each an array of periods by areas.
    unreliable: whether the area's crude rate is too unsure to present; with periods, also in `periods`.
    account: sentences on what became of the rows that were read.
    withheld: sentences on what disclosure control did. advice: what would let more be shown.
    region, period: the one region that the areas are limited to, and the period that the layers describe.
    """

    audience: str
    threshold: int
    step: int
    about: About
    title: str
    provenance: Provenance
    shapes: GeoDataFrame
    shown: wording.Shown
    periods: dict[str, np.ndarray]
    unreliable: np.ndarray
    account: list[str]
    withheld: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    region: str | None = None
    period: int | None = None
    whole: Release | None = None

    @property
    def layers(self) -> Mapping[str, np.ndarray]:
        return self.shown.layers

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        return self.shown.tables

    @property
    def details(self) -> Mapping[str, Any]:
        return self.shown.details

    @property
    def status(self) -> np.ndarray:
        return self.shown.status

    @property
    def terms(self) -> wording.Terms:
        return self.shown.terms

    @cached_property
    def findings(self) -> list[str]:
        """The headline, in the words that the page uses."""
        return wording.headline((self.whole or self).shown, self.region)

    @property
    def clusters(self) -> list[wording.ClusterFinding]:
        """Those that reach these areas. A cluster is described whole, also where it leaves the region."""
        whole = (self.whole or self).shown
        inside = np.isin(np.asarray(whole.ids), np.asarray(self.shown.ids)) if self.whole else None
        return [each for each in wording.cluster_findings(whole) if inside is None or inside[each.rows].any()]

    def notices(self, severity: Severity) -> list[str]:
        """What could change a conclusion, or else what was done."""
        return [str(each) for each in self.about.notices if each.severity == severity]

    def for_readers(self, severity: Severity) -> list[str]:
        """The notices that a report prints. The public's have no advice for the analyst."""
        if self.audience == "internal":
            return self.notices(severity)
        notices = self.about.notices
        # The fit's note on the source's bounds says all that intake's does.
        repeated = ["suppressed-bounded"] * any(each.kind == "bounds-used" for each in notices)
        kept = (each for each in notices if each.kind not in (*_FOR_THE_ANALYST, *repeated))
        said = (each.parts[0] for each in kept if each.severity == severity)
        return [str(each) for each in said if each]

    @property
    def cautions(self) -> list[str]:
        """The warnings that qualify the headline itself."""
        return [str(each) for each in self.about.notices if each.kind in _ON_POOLING]

    @property
    def regions(self) -> list[str]:
        return self.shown.table("regions").get("region", pd.Series()).tolist()

    @property
    def notice(self) -> str:
        """The line that every map and report carries."""
        if self.audience == "internal":
            return INTERNAL
        return f"Counts of 1 to {self.threshold} are withheld, with anything that would give them away."

    def in_period(self, period: int) -> Release:
        """For a map of one period: the layers that change with time are that period's."""
        then = {name: values[period] for name, values in self.periods.items()}
        status, unreliable = then.pop("status"), then.pop("unreliable")
        status = np.where(self.status == "excluded", self.status, status)
        shown = replace(self.shown, status=status, layers={**self.layers, **then})
        return replace(self, shown=shown, unreliable=unreliable, period=period)

    def until(self, period: int) -> Release:
        """For a report on an earlier period of a series: its words and tables are all of that period."""
        then, rows = self.in_period(period), self.tables["periods"]
        layers = {name: then.layers[name] for name in self.periods if name in then.layers}
        shown = self.shown.until(period, layers, then.status)
        rows = rows[rows["period"] == self.terms.periods[period]].reset_index(drop=True)
        words = LAYERS["versus"].words or {}
        areas = rows.join(self.tables["areas"].filter(["name", "region", "predicted"])).assign(
            versus=pd.Series(shown.layer("versus")).map(words).fillna(""),
            unreliable=then.unreliable,
            **{name: shown.layer(name) for name in ("effect", "q_value")},
        )
        kept = {name: self.tables[name] for name in ("coefficients", "clusters")}
        return replace(
            self,
            shown=replace(shown, tables={**shown.tables, **kept, "areas": areas}),
            periods={name: values[: period + 1] for name, values in self.periods.items()},
            whole=self.whole and self.whole.until(period),
        )

    def within(self, region: str) -> Release:
        """One region's rows of the whole map's release, so that reports on several cannot contradict."""
        shown, rows = self.shown, np.flatnonzero(self.shown.regions == region)
        ids, tables = np.asarray(shown.ids)[rows], {}
        members = shown.table("cluster_areas")
        numbers = (
            shown.layer("cluster")[rows]
            if members.empty
            else members["cluster"][members["area_id"].isin(ids)]
        )
        for name, table in self.tables.items():
            if key := next((key for key in ("merged_id", "area_id") if key in table), None):
                table = table[table[key].isin(ids)]
            elif "region" in table:
                table = table[table["region"] == region]
            elif name == "pools":
                pools = self.tables.get("periods", self.tables["areas"])
                table = table[table["pool"].isin(pools["pool"][pools["area_id"].isin(ids)])]
            elif "cluster" in table:
                table = table[table["cluster"].isin([0, *numbers])]
            tables[name] = table.reset_index(drop=True)
        part = replace(
            shown,
            names=shown.names[rows],
            status=shown.status[rows],
            layers={name: values[rows] for name, values in self.layers.items()},
            tables=tables,
            regions=np.full(len(rows), region, object),
            ids=ids,
        )
        return replace(
            self,
            title=f"{region} – {self.title}",
            shapes=self.shapes.iloc[rows],
            shown=part,
            periods={name: values[:, rows] for name, values in self.periods.items()},
            unreliable=self.unreliable[rows],
            withheld=[*self.withheld, WHOLE_MAP] if len(self.withheld) > 1 else self.withheld,
            region=region,
            whole=self,
        )
