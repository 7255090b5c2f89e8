"""The findings: all that a public file takes from the confidential fit. Each is coarse, and has one rule.

They are what a fit to the public table would lose or change: which areas stand out, where the clusters are,
what the covariates do, and the directly standardised rates. None is an exact sum of hidden counts.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from surveillance.disclosure import rounding
from surveillance.disclosure.pools import FEWEST_VALUES
from surveillance.disclosure.reliability import counts_people, is_small
from surveillance.disclosure.strata import has_small_count
from surveillance.disclosure.table import PublicTable, public_table
from surveillance.inference.cluster_tests import relative_risk
from surveillance.inference.expected import expected_cells, is_categorical
from surveillance.inference.likelihood import INTERCEPT, Z95
from surveillance.inference.standardisation import direct_groups
from surveillance.model_data import ModelData
from surveillance.result import Result, Step
from surveillance.study import Study

Layers = dict[str, np.ndarray]

VERDICTS = ("flag", "history", "since")
EVIDENCE = ("effect", "p_value", "q_value", "flag_frequency")
DIRECT = ("direct", "direct_lower", "direct_upper")
_OF_A_CLUSTER = ("cluster", "direction", "areas", "significant", "start", "end")


@dataclass(frozen=True, eq=False)
class Findings:
    """secret: the confidential fit. study: the public one, and `data`, what the public fit analysed.

    Layers have one value per area of the study.
    """

    secret: Result
    study: Study
    data: ModelData
    threshold: int

    @property
    def table(self) -> PublicTable:
        return public_table(self.secret.study, self.threshold)

    def verdicts(self, public: np.ndarray, rows: np.ndarray, secret: np.ndarray) -> np.ndarray:
        """A layer of outliers for `rows`: the analyst's where the count is shown, and else the public fit's.

        Both fits' layers are for their own analysed areas, and may have a row for each period.
        """
        speaks = ~self.hidden if secret.ndim > 1 else self.has_own_counts
        return np.where(speaks[..., rows], self._on_all_areas(secret)[..., rows], public).astype(public.dtype)

    def clusters(self, step: int) -> Step:
        """The layers and tables of the significant clusters. Of the other candidates, only the strongest's p.

        A cluster keeps its areas, its dates and its verdict, with p rounded up to a customary level.
        """
        fit, secret, ids = self.secret.step(step), self.secret.clusters(step), self.study.areas["area_id"]
        if "significant" in secret:
            secret = secret[secret["significant"] | (secret.index == 0)].reset_index(drop=True)
        # With the exclusions on, merely having been analysed would put a small count at the top of its range.
        told = ~np.asarray(self.hidden.any(axis=0) & self.data.settings.exclusions)
        layers = {
            name: (np.nan_to_num(self.secret.layer(name, step)) * told).astype(kind)
            for name, kind in (("cluster", np.int32), ("flag", np.int8))
        }
        periods = {
            name: self._on_all_areas(fit.periods[name]) * told for name in layers if name in fit.periods
        }
        members = fit.tables.get(
            "cluster_areas", pd.DataFrame({"cluster": layers["cluster"], "area_id": ids})
        )
        number, row = members["cluster"].to_numpy(), self._ids.get_indexer(members["area_id"])
        found = secret["cluster"][secret["significant"]] if "significant" in secret else secret["cluster"]
        kept = np.isin(number, found) & told[row]

        figures = [
            self._figures(each, row[kept & (number == each["cluster"])]) for each in secret.to_dict("records")
        ]
        columns = {name: secret[name] if name in _OF_A_CLUSTER else np.nan for name in secret}
        columns |= {
            name: rounding.to_level(secret[name].to_numpy(float)) for name in secret if "p_value" in name
        }
        columns |= dict(
            zip(("observed", "expected", "relative_risk"), np.reshape(figures, (-1, 3)).T, strict=True)
        )
        if "recurrence" in secret:
            columns["recurrence"] = np.where(secret["recurrence"].notna(), 1 / columns["p_value"], np.nan)
        p_values = np.full(max([layers["cluster"].max(), *secret["cluster"]]) + 1, np.nan)
        p_values[secret["cluster"].to_numpy(int)] = columns["p_value"]
        layers["p_value"] = p_values[layers["cluster"]]
        table = pd.DataFrame({name: columns[name] for name in secret} | {"rounded": True}, secret.index)
        tables = {"cluster_areas": members[kept].reset_index(drop=True)}
        return Step({}, {}, layers, table, tables=tables, periods=periods)

    def subgroups(self, table: pd.DataFrame) -> pd.DataFrame:
        """Rates by cluster and level, to a step that a whole run of small counts could move them by.

        The rows for everyone go, since the areas shown could be taken from them. So do those of the
        population groups, since their published periods could.
        """
        table = table[~table["covariate"].isin(["all", self.study.by])].reset_index(drop=True)
        cases, total = table["cases"].to_numpy(), table["total"].to_numpy()
        is_few = is_small(cases, self.threshold)
        if self.study.kind == "binomial":
            is_few |= is_small(total - cases, self.threshold)
        rate, step = table["rate"].to_numpy(), rounding.round_step(self.threshold / total)
        rate = np.where(is_few | (step > rounding.WIDEST_STEP * rate), np.nan, rounding.to_step(rate, step))
        return table.assign(cases=np.nan, total=np.nan, rate=rate, rounded=True)

    def coefficients(self, table: pd.DataFrame) -> pd.DataFrame:
        """To about half a standard error, and none for a level with a small count.

        One case moves an effect by about the square of its standard error, so the step covers three.
        """
        error = table["se"].to_numpy(float)
        step = rounding.round_step(error * np.clip(FEWEST_VALUES * error, 0.5, 1))
        estimate = rounding.to_step(table["estimate"].to_numpy(float), step)
        error = rounding.to_digits(error, 1, np.ceil)
        lower, upper = (rounding.to_step(estimate + side * Z95 * error, step / 10) for side in (-1, 1))
        figures = np.where(
            self._of_small_levels(table["term"].tolist()), np.nan, [estimate, error, lower, upper]
        )
        columns = dict(zip(("estimate", "se", "lower", "upper"), figures, strict=True))
        return pd.DataFrame({"term": table["term"]} | columns | {"rounded": True})

    @cached_property
    def direct(self) -> Layers:
        """A direct rate is a known weighted sum of an area's strata, so with its total it can give them away.

        Exact rates of the other areas would too, by subtraction from the whole map's strata. So while any
        count is small, every rate is rounded: any stratum's cases could move unseen to the one most like it.
        """
        study, is_shown = self.secret.study, ~self.hidden.any(axis=0)
        if study.kind != "binomial" or not study.covariates or "direct" not in self.secret.step().layers:
            return {}
        layers = {name: np.where(is_shown, self.secret.layer(name), np.nan) for name in DIRECT}
        group, shares = direct_groups(study)
        cells = study.cells[["area", "cases", "total"]].assign(group=group)
        strata = cells[cells["total"] > 0].groupby(["area", "group"], as_index=False).sum()
        strata["weight"] = shares[strata["group"]] / strata["total"]
        strata = strata.sort_values(["area", "weight"])
        weights = strata.groupby("area")["weight"]
        move = np.fmin(weights.diff(), -weights.diff(-1))
        # With no cases, or nothing but cases, the published count already gives every stratum's.
        sums = strata.groupby("area")[["cases", "total"]].transform("sum")
        move = move[sums["cases"].between(0, sums["total"], "neither")].groupby(strata["area"]).max().dropna()
        rows, rate = move.index, layers["direct"][move.index]
        step = rounding.round_step(np.fmax(FEWEST_VALUES * move.to_numpy(), rate / 1000))
        shown = np.where(step > rounding.WIDEST_STEP * rate, np.nan, rounding.to_step(rate, step))
        for name in DIRECT:
            gap = rounding.outwards(layers[name][rows] - rate, step)
            layers[name][rows] = rounding.to_digits(shown + gap, 12).clip(0, 1)
        return layers

    def _figures(self, cluster: dict, rows: np.ndarray) -> tuple[float, float, float]:
        """Observed, expected and the relative risk, by the public study. Observed is exact, or else NaN.

        Rounding the true count would not do: less the areas shown, the end of a step can leave one value.
        What a cluster in time expects depends on its test, so that is the analyst's, to two digits.
        """
        study, data = self.study, self.data
        cells = np.isin(study.cells["area"].to_numpy()[data.cell_rows], rows)
        first, last = 0, len(self.hidden) - 1
        if is_dated := "start" in cluster and study.periods is not None:
            first, last = pd.Index(study.periods["label"]).get_indexer([cluster["start"], cluster["end"]])
            cells &= (first <= data.period) & (data.period <= last)
        if not cells.any():
            return np.nan, np.nan, np.nan
        inside = np.isin(np.arange(len(study.cells)), data.cell_rows[cells])
        is_exact = study.has_exact_sum(inside.astype(int), 2)[1] and not study.hidden[inside].any()
        observed, expected = round(data.y[cells].sum(), 6), expected_cells(data)[cells].sum()
        if study.kind == "gaussian":
            return (
                observed / data.n[cells].sum() if is_exact else np.nan,
                expected / data.n[cells].sum(),
                np.nan,
            )
        risk = relative_risk(observed, expected, data.y.sum())
        if is_dated:
            expected = float(rounding.to_digits(cluster["expected"], 2))
            risk = (
                cluster["relative_risk"] * observed / cluster["observed"]
                if cluster["observed"] > 0
                else np.nan
            )
        if is_dated or not is_exact:
            entries = self.table.entries
            within = entries["area"].isin(rows) & entries["period"].between(first, last)
            least, most = (each[1] for each in self.table.bounds(within.to_numpy(int), 2))
            risk = _coarse_risk(risk, (most - least) / observed) if observed > self.threshold else np.nan
            # Stand-ins alone can say too little to show the cluster at all.
            risk = risk if (risk > 1) == (cluster["direction"] == "high") else np.nan
        return observed if is_exact else np.nan, expected, risk

    def _of_small_levels(self, terms: list[str]) -> np.ndarray:
        blank = set()
        for name, small in self._small_levels.items():
            own = {f"{name}={level}": is_few for level, is_few in small.items()}
            blank |= {term for term, is_few in own.items() if is_few}
            # A level without a term is the reference, which all the others are compared with.
            if any(is_few and term not in terms for term, is_few in own.items()):
                blank |= {name, INTERCEPT, *own}
        return np.array([term in blank for term in terms], bool)

    @cached_property
    def _small_levels(self) -> dict[str, pd.Series]:
        study = self.secret.study
        if study.kind == "gaussian" and not counts_people(study):
            return {}
        names = [name for name in study.covariates if is_categorical(study.strata[name])]
        return {name: has_small_count(study, [name], study.n > 0, self.threshold) for name in names}

    def _on_all_areas(self, values: np.ndarray) -> np.ndarray:
        spread = np.zeros((*values.shape[:-1], len(self.study.areas)), values.dtype)
        spread[..., self.secret.rows] = values
        return spread

    @cached_property
    def _ids(self) -> pd.Index:
        return pd.Index(self.study.areas["area_id"])

    @cached_property
    def has_own_counts(self) -> np.ndarray:
        """Per area: whether a verdict rests on published counts. One on all periods may rest on some."""
        study = self.study
        if self.secret.step().periods:
            return ~self.hidden[-1]
        cases = study.by_area(np.nan_to_num(study.y) * (study.cells["pool"] == 0))
        return ~self.hidden.any(axis=0) | (cases > self.threshold)

    @cached_property
    def hidden(self) -> np.ndarray:
        """Periods by areas."""
        study = self.study
        hidden = np.zeros((1 if study.periods is None else len(study.periods), len(study.areas)), bool)
        cells = study.cells[study.cells["pool"] != 0]
        hidden[cells.get("period", 0), cells["area"]] = True
        return hidden


def _coarse_risk(risk: float, doubt: float) -> float:
    """To two digits, or to the share `doubt` of itself by which the published bounds could move it.

    It is left out if that hides how far it is from 1.
    """
    step = rounding.round_step(doubt * risk) if doubt > 1e-9 else 0.0
    coarse = float(rounding.to_digits(rounding.to_step(np.asarray(risk), step), 2))
    return coarse if step < rounding.WIDEST_STEP * min(coarse, abs(coarse - 1)) else np.nan
