"""The one step between a Result and a file. Every writer takes a `Release`, and so sees nothing else."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.disclosure import statements
from surveillance.disclosure.areas.withholding import Protected, protect
from surveillance.disclosure.reliability import THRESHOLD, unreliable
from surveillance.disclosure.sums import aggregates
from surveillance.disclosure.sums.remainders import sum_exposed
from surveillance.inference.diagnostics import Diagnostics, diagnose
from surveillance.layers import LAYERS
from surveillance.result import AREA_VALUES, Result
from surveillance.solvers.regression.families import FAMILIES

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

INTERNAL = "INTERNAL: holds unsuppressed small counts. Not for publication."


@dataclass(frozen=True, eq=False)
class Release:
    """One step of a result, as its audience may see it.

    shapes: the areas' IDs, names and polygons.
    layers: one float per area, NaN where there is none or it is withheld.
    tables: `areas`, `clusters`, `coefficients`, `path` and the method's own, as they are to be written.
    withheld: sentences on what disclosure control did.
    """

    audience: str
    threshold: int
    step: int
    shapes: GeoDataFrame
    layers: dict[str, np.ndarray]
    tables: dict[str, pd.DataFrame]
    penalties: dict[str, float]
    findings: list[str]
    warnings: list[str]
    details: dict[str, Any]
    intake: dict[str, Any]
    withheld: list[str]

    @property
    def status(self) -> np.ndarray:
        return self.tables["areas"]["status"].to_numpy()

    @property
    def notice(self) -> str:
        """The line that every map and report carries."""
        if self.audience == "internal":
            return INTERNAL
        return f"Counts of 1 to {self.threshold} are withheld, with anything that would give them away."


def disclose(
    result: Result, step: int | None = None, audience: str = "public", threshold: int = THRESHOLD
) -> Release:
    """Only the audience `internal`, spelled so, skips disclosure control."""
    step = result.selected if step is None else step
    fit, study = result.step(step), result.study
    layers = {name: result.layer(name, step) for name in ("cases", "total", "crude", *fit.layers)}
    tables = {
        "areas": _areas_table(result, layers, result.status()).assign(audience="internal"),
        "clusters": result.clusters(step),
        "coefficients": result.coefficients(step),
        "path": result.path(),
    }
    whole = Release(
        audience="internal",
        threshold=threshold,
        step=step,
        shapes=study.areas,
        layers=layers,
        tables=tables | dict(fit.tables),
        penalties=dict(fit.penalties),
        findings=wording.summary(result, step),
        warnings=wording.warnings(result),
        details=result.details,
        intake=study.about.intake,
        withheld=[],
    )
    return whole if audience == "internal" else _public(result, whole)


def diagnostics_for(result: Result, release: Release) -> Diagnostics | None:
    """Public diagnostics hold only the areas that are shown, against their published fitted values."""
    whole = diagnose(result, release.step)
    if whole is None or release.audience == "internal" or not (release.status == "withheld").any():
        return whole
    study, rows = result.study, whole.areas["row"].to_numpy()
    fitted = release.layers.get("fitted", release.layers.get("adjusted", np.empty(0)))[rows]
    areas = whole.areas[["row", "observed", "size"]].assign(fitted=fitted)
    areas = areas[(release.status[rows] == "ok") & np.isfinite(fitted)]
    family, gap = FAMILIES[study.kind], areas["observed"] - areas["fitted"]
    with np.errstate(divide="ignore", invalid="ignore"):
        deviance = family.deviance(
            areas["observed"] * areas["size"], areas["size"], family.link(areas["fitted"])
        )
    # The funnel's centre is the whole map's rate, and its ends are the smallest and largest samples.
    limits = whole.funnel["size"].between(areas["size"].min(), areas["size"].max())
    limits &= not sum_exposed(study, release.status == "withheld", release.threshold)
    summary = statements.details(whole.summary, release.threshold, 2)
    return Diagnostics(
        areas.assign(residual=np.sign(gap) * np.sqrt(np.nan_to_num(deviance))),
        whole.funnel[limits],
        dict.fromkeys(whole.summary) | summary,
    )


def _public(result: Result, whole: Release) -> Release:
    study, step, threshold = result.study, whole.step, whole.threshold
    areas = protect(result, step, threshold)
    status = np.where(areas.withheld, "withheld", result.status())
    tables = {
        "areas": _areas_table(result, areas.layers, status).assign(rounded=areas.rounded),
        "clusters": aggregates.clusters(result, step, areas, threshold),
        "coefficients": aggregates.coefficients(result, step, areas, threshold),
        "path": aggregates.path(result, areas),
    }
    subgroups = whole.tables.get(aggregates.SUBGROUPS)
    if subgroups is not None and set(aggregates.SUBGROUP_COLUMNS) <= set(subgroups):
        tables[aggregates.SUBGROUPS] = aggregates.subgroups(
            study, subgroups, tables["clusters"], areas, threshold
        )
    digits = None if not areas.withheld.any() else 2 if areas.total_is_secret else 3
    rows_are_people = statements.has_patient_rows(whole.intake)
    public = replace(
        whole,
        audience="public",
        layers=areas.layers,
        tables=tables,
        penalties={name: float(tables["path"][name][step]) for name in whole.penalties},
        findings=wording.summarise(areas.layers, status),
        warnings=[statements.sentence(text, threshold, rows_are_people) for text in whole.warnings],
        details=statements.details(whole.details, threshold, digits),
        intake=statements.intake(whole.intake, threshold),
    )
    return replace(public, withheld=_account(whole, public, areas, result.main_layer))


def _areas_table(result: Result, layers: dict[str, np.ndarray], status: np.ndarray) -> pd.DataFrame:
    """The standard columns, the method's further layers, then what the reader needs to judge a row."""
    study = result.study
    table = pd.DataFrame({"area_id": study.areas["area_id"].to_numpy(), "status": status})
    for name in dict.fromkeys(("cases", "total", "crude", *AREA_VALUES, *layers)):
        values = layers.get(name, np.full(len(table), np.nan))
        scale = LAYERS[name].scale if name in LAYERS else "signed"
        if scale == "flag":
            table[name] = np.select([values > 0, values < 0], ["high", "low"], "")
        elif scale == "group":
            table[name] = pd.array(np.where(values > 0, values, np.nan), dtype="Int64")
        elif scale == "count" and (np.nan_to_num(values) % 1 == 0).all():
            table[name] = pd.array(values, dtype="Int64")
        else:
            table[name] = values
    table["unreliable"] = pd.Series(unreliable(study), dtype="boolean").mask(np.isnan(layers["crude"]))
    return table.assign(name=study.areas["name"].to_numpy())


def _account(whole: Release, public: Release, areas: Protected, main_layer: str) -> list[str]:
    """What was withheld, in sentences that are themselves safe to publish."""
    sentences, threshold = [], public.threshold
    if withheld := int(areas.withheld.sum()):
        reason = f"a count from 1 to {threshold}"
        if withheld > areas.small.sum():
            reason += ", or a count that would give such a one away"
        sentences.append(
            f"Counts and crude rates are withheld for {wording.counted(withheld, 'area')} with {reason}."
        )
    if (
        main_layer in public.layers
        and LAYERS[main_layer].scale in ("rate", "ratio")
        and main_layer != "crude"
    ):
        label, shown = LAYERS[main_layer].label.lower(), np.isfinite(public.layers[main_layer])
        lost = np.isfinite(whole.layers[main_layer]) & ~shown
        if kept := int((shown & areas.withheld).sum()):
            sentences.append(
                f"The {label} estimate stays for {kept:,} of them, because it is pooled with others."
            )
        if others := int((lost & ~areas.withheld).sum()):
            sentences.append(
                f"The {label} estimate is left out for {wording.counted(others, 'other area')}, where it "
                "would give a withheld neighbour's count away."
            )
    if rounded := int(areas.rounded.sum()):
        sentences.append(
            f"Estimates or test results are coarsened for {wording.counted(rounded, 'area')}, marked in the "
            "column 'rounded', so that no withheld count can be worked back from them."
        )
    for name, column, noun in (
        ("clusters", "expected", "cluster"),
        ("coefficients", "estimate", "coefficient"),
        (aggregates.SUBGROUPS, "cases", "subgroup"),
    ):
        if name in public.tables and (
            blanks := int(public.tables[name][column].isna().sum() - whole.tables[name][column].isna().sum())
        ):
            sentences.append(f"Figures are left out for {wording.counted(blanks, noun)}.")
    if not public.tables["path"].equals(whole.tables["path"]):
        sentences.append("Log-likelihoods and criteria are rounded, because their differences record counts.")
    unknown = [
        name for name in (*whole.layers, *whole.tables) if name not in {*public.layers, *public.tables}
    ]
    if unknown:
        sentences.append(f"Left out because no rule shows them to be safe: {', '.join(unknown)}.")
    return sentences or [f"Nothing is withheld: no count is from 1 to {threshold}."]
