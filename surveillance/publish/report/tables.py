"""The report's tables, as text. A table with no rows is left out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveillance import wording
from surveillance.disclosure.explanation import MUCH_WITHHELD
from surveillance.disclosure.release import Release
from surveillance.inference.likelihood import INTERCEPT
from surveillance.names import area_names
from surveillance.publish.maps.classes import MARKS
from surveillance.publish.options import ExportOptions
from surveillance.wording import Unit, p_text
from surveillance.wording.clusters import where_and_when
from surveillance.wording.order import FEWEST_CASES, OBSERVED, can_lead, has_few_cases, highest_first

MOST_ROWS, MOST_IN_REGION, MOST_PERIODS = 70, 300, 12
EXTREMES = 10
FIRST_COLUMN_EMS, EMS_PER_LETTER, LONGEST_WORD = 9.5, 0.62, 40
ADJUSTABLE = ("fitted", "estimate", "trend", "baseline", "direct", "crude")
COUNTED = ("cases", "total", "crude")
VERSUS = "Against the whole map"
VERDICTS = {VERSUS: "versus", "Flag": "flag", "Outliers": "flag", "In a cluster": "flag"}
# A later pair replaces an earlier one: a method's own limits stand in where it has no joint draws.
LIMITS = (
    ("estimate_limits", ("estimate_lower", "estimate_upper")),
    ("fitted_limits", ("lower", "upper")),
    ("fitted_limits", ("fitted_lower", "fitted_upper")),
)

Column = tuple[str, str, Callable[[float], str]]  # heading, name in the table, how a value is written


@dataclass(frozen=True)
class Table:
    head: list[str]
    rows: list[list[str]]
    words: int  # how many columns of text come before the numbers
    note: str

    @property
    def ems(self) -> float:
        """The least width, generously: words wrap, numbers do not, and the first column breaks anywhere."""
        width = FIRST_COLUMN_EMS + 1
        for column, (heading, *cells) in list(enumerate(zip(self.head, *self.rows, strict=True)))[1:]:
            texts = (
                " ".join([heading, *map(str, cells)]).split(" ")
                if column < self.words
                else [*heading.split(" "), *cells]
            )
            width += EMS_PER_LETTER * min(max(map(len, texts)), LONGEST_WORD) + 1
        return round(width, 1)


def places(release: Release) -> dict[str, Table]:
    """Under their headings: what a reader asks about places."""
    if "alerts" in release.tables:  # rates over all periods say nothing of an outbreak
        return {}
    tables = {"Regions": _regions(release) if release.region is None else None}
    if "flag" in release.layers and "cluster" not in release.layers:
        tables["Outliers"] = _outliers(release)
    tables |= _areas(release) | {"What each merged area holds": _members(release)}
    return {heading: table for heading, table in tables.items() if table and table.rows}


def priority_places(release: Release, options: ExportOptions) -> tuple[str, Table] | None:
    """What the list holds, and the list. Rank intervals are the whole map's, also in one region's report."""
    whole = release.whole or release
    found = wording.priorities(whole.shown, options.priority_by, options.priority_count, release.region)
    if found is None:
        return None
    areas = whole.tables["areas"].iloc[found.rows]
    cells = {"Area": whole.shown.places[found.rows].tolist()}
    if "region" in areas and release.region is None:
        cells["Region"] = areas["region"].tolist()
    texts = len(cells)
    cells |= found.columns
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    return found.summary, Table(list(cells), rows, texts, f"{found.unit} {found.note}")


def models(release: Release) -> dict[str, Table]:
    """Under their headings: what an analyst asks about the fit."""
    tables = {}
    if release.audience == "internal":
        tables["All clusters tested"] = _clusters(release)
    if "cluster_subgroups" in release.tables and release.terms.has_covariates:
        tables["Rates by subgroup"] = _subgroups(release)
    tables["Coefficients"] = _coefficients(release)
    return {heading: table for heading, table in tables.items() if table.rows}


def course(release: Release) -> Table | None:
    table = release.shown.table("course")
    if not 1 < len(table) <= MOST_PERIODS:
        return None
    words = {release.terms.every.capitalize(): table["period"].astype(str)}
    return _table(release, table, words, _rates(release), "", "course.csv")


def quality(release: Release) -> Table:
    labels = wording.STATUS_LABELS | {"ok": "Analysed and shown"}
    numbers = {label: (release.status == name).sum() for name, label in labels.items()}
    numbers["Shown, but with an unreliable crude rate"] = release.tables["areas"]["unreliable"].sum()
    rows = [[label, f"{number:,}"] for label, number in numbers.items() if number]
    return Table(["Status", "Areas"], rows, 1, "")


def _regions(release: Release) -> Table | None:
    if (table := release.shown.table("regions")).empty:
        return None
    if release.terms.has_series:  # its counts pool all periods
        table = table.drop(columns=[*COUNTED])
    leads = _leads_with_actual(release) and "fitted" in table
    table = table.sort_values("fitted" if leads else "estimate", ascending=False, kind="stable")
    words = {"Region": table["region"], VERSUS: table["versus"].str.capitalize()}
    flagged = "In a cluster" if "cluster" in release.layers else "Outliers"
    columns: list[Column] = [*_rates(release, leads), ("Areas", "areas", _count)]
    columns += [(flagged, "flagged", _count)] * ("flag" in release.layers)
    return _table(release, table, words, columns, "", "regions.csv", MOST_IN_REGION // 3)


def _area_rows(release: Release) -> pd.DataFrame:
    """areas.csv pools the counts of all periods. Beside the latest estimates belong the latest counts."""
    table = release.tables["areas"]
    if not release.terms.has_series:
        return table
    return table.assign(**{name: release.periods[name][-1] for name in (*COUNTED, "unreliable")})


def _areas(release: Release) -> dict[str, Table | None]:
    """All of a region's or a small map's areas, highest first. Of a large map's, the two ends."""
    table, terms = _area_rows(release), release.terms
    shown, by = release.shown, (release.whole or release).shown.leading
    values, cases = shown.layer(by), shown.layer("cases")
    leaders = can_lead(by, values, cases, shown.status) & ~shown.is_guess
    table = table.assign(can_lead=leaders).iloc[highest_first(values, leaders)]
    heading, most = "Every area", MOST_ROWS if release.region is None else MOST_IN_REGION
    has_few = bool((np.isfinite(values) & has_few_cases(by, cases)).any())
    note = f"Areas with under {FEWEST_CASES} cases come last. " * has_few
    has_guesses = bool((np.isfinite(values) & shown.is_guess).any())
    note += "Withheld areas that cannot be compared come last. " * has_guesses
    if len(table) > most:
        if table[by][table["status"] == "withheld"].isna().sum() > MUCH_WITHHELD * len(table):
            return {}  # the true extremes are as likely as not among them
        table = table[table["can_lead"]]
        if len(table) < 2 * EXTREMES or terms.unit().text(table[by].min()) == terms.unit().text(
            table[by].max()
        ):
            return {}
        heading, table = "Highest and lowest areas", pd.concat([table.head(EXTREMES), table.tail(EXTREMES)])
        which = f"with {FEWEST_CASES} or more cases" if has_few else "that can be compared"
        note = f"The {EXTREMES} highest and the {EXTREMES} lowest of those {which}; areas.csv has them all. "
    words = {"Area": _names(release, table, with_ids=release.region is not None)}
    if "region" in table and release.region is None:
        words["Region"] = table["region"]
    if "versus" in table:
        words[VERSUS] = table["versus"].str.capitalize()
    columns = _rates(release, _leads_with_actual(release))
    if by in OBSERVED:  # the rate that orders the table comes first
        first = (terms.title(by), by, terms.unit().short)
        columns = [first, *(column for column in columns if column[1] != by)]
    return {
        heading: _table(release, table, words, columns, note + _remarks(release, table), "areas.csv", most)
    }


def _members(release: Release) -> Table | None:
    """Each merged area's places: a name once, with the IDs of the parts that bear it."""
    if (parts := release.tables.get("merged_areas")) is None:
        return None
    areas = release.tables["areas"]
    called = dict(zip(areas["area_id"], _names(release, areas.assign(unreliable=False)), strict=True))
    parts = parts[parts["merged_id"].duplicated(keep=False)].assign(name=parts.get("name", ""))
    rows = []
    for merged_id, held in parts.groupby("merged_id"):
        named = held.groupby("name")["area_id"].agg(", ".join).items()
        rows.append([called[merged_id], "; ".join(f"{name} ({ids})" if name else ids for name, ids in named)])
    rest = f"These are the first {MOST_IN_REGION} of {len(rows):,}; merged_areas.csv has them all."
    return Table(["Area", "Holds"], sorted(rows)[:MOST_IN_REGION], 2, rest * (len(rows) > MOST_IN_REGION))


def _outliers(release: Release) -> Table:
    table, terms = _area_rows(release), release.terms
    history = table.get("history", pd.Series("", table.index))
    table = table.assign(history=history, size=-table["effect"].abs(), old=history != "new")
    table = table[(table["flag"] != "") | (history != "")]
    table = table.assign(ended=table["flag"] == "").sort_values(["ended", "old", "flag", "q_value", "size"])
    marks = {mark.label.lower(): f"{mark.symbol}\N{NO-BREAK SPACE}{mark.label}" for mark in MARKS.values()}
    words = {"Area": _names(release, table), "Flag": table["flag"].map(marks).fillna("")}
    if "since" in table:
        since = table["since"].where(table["history"] != "persistent", "")
        words["History"] = (table["history"].str.capitalize() + "\N{NO-BREAK SPACE}" + since).str.strip()
    trend = next((name for name in ("trend", "adjusted") if name in release.layers), "baseline")
    columns = [*_rates(release), (terms.title(trend), trend, terms.unit().short)]
    if release.audience == "internal":
        columns += [("p", "p_value", p_text), ("q", "q_value", p_text)]
    note = f"An outlier differs from its {terms.yardstick} by more than chance explains. " + _remarks(
        release, table
    )
    return _table(release, table, words, columns, note, "areas.csv")


def _clusters(release: Release) -> Table:
    table, terms = release.tables["clusters"], release.terms
    amount = terms.unit().text if terms.kind == "gaussian" else _count
    words = {
        "Cluster": table["cluster"].astype(str)
        + np.where(table.get("significant", True), "", " (not significant)"),
        "Direction": table["direction"].astype(str).str.capitalize(),
    }
    found = [where_and_when((release.whole or release).shown, row) for row in table.to_dict("records")]
    words |= dict(pd.DataFrame(found, table.index, ["Where", "When"]).items())
    columns: list[Column] = [
        ("Areas", "areas", _count),
        ("Observed", "observed", amount),
        ("Expected", "expected", amount),
        ("Relative risk", "relative_risk", Unit().text),
        ("Statistic", "statistic", Unit().text),
        ("p", "p_value", p_text),
        ("Classical p", "p_value_independent", p_text),
    ]
    return _table(release, table, words, columns, "", "clusters.csv")


def _subgroups(release: Release) -> Table:
    table = release.tables["cluster_subgroups"]
    words = {
        "Where": table["cluster"].map(lambda number: f"Cluster {number}" if number else "Whole map"),
        "Subgroup": (table["covariate"] + " = " + table["level"]).replace("all = all", "Everyone"),
    }
    total = (release.terms.title("total"), "total", _count)
    columns: list[Column] = [("Cases", "cases", _count), total, ("Rate", "rate", release.terms.unit().text)]
    return _table(release, table, words, columns, "", "cluster_subgroups.csv")


def _coefficients(release: Release) -> Table:
    table = release.tables["coefficients"]
    table = table[table["term"] != INTERCEPT]  # it is no ratio or difference
    heading = {"binomial": "Odds ratio", "poisson": "Rate ratio", "gaussian": "Difference"}[
        release.terms.kind
    ]
    digits = 4 if (table["se"] < 0.01).any() else 3

    def text(value: float) -> str:
        shown = value if release.terms.kind == "gaussian" else np.exp(min(value, 700))
        return "–" if np.isnan(value) else f"{shown:#.{digits}g}".rstrip(".")

    columns: list[Column] = [(heading, "estimate", text), ("95% from", "lower", text), ("to", "upper", text)]
    note = "A level is compared with its covariate's reference level, and a number is per unit."
    words = {"Term": table["term"].astype(str).str.replace("=", " = ", n=1)}
    return _table(release, table, words, columns, note, "coefficients.csv")


def _with_verdict(rate: str, verdict: str) -> str:
    return f"{rate} ({verdict.lower()})" if verdict else rate


def _leads_with_actual(release: Release) -> bool:
    return release.terms.is_standardised and release.shown.leading == "fitted"


def _rates(release: Release, actual_first: bool = False) -> list[Column]:
    """The first rate has its interval."""
    terms, rate = release.terms, release.terms.unit().short
    names = ["fitted"] * actual_first + ["estimate"]
    return [
        (terms.title(names[0]), names[0], rate),
        ("95% interval", f"{names[0]}_limits", str),
        *((terms.title(name), name, rate) for name in names[1:]),
        ("Cases", "cases", _count),
        (terms.title("total"), "total", terms.unit("total").text),
        (terms.title("crude"), "crude", rate),
    ]


def _names(release: Release, table: pd.DataFrame, with_ids: bool = False) -> pd.Series:
    """With the ID wherever the name alone could mean another area."""
    name, ids = pd.Series(area_names(table), table.index), table["area_id"]
    everyone = pd.Series(area_names(release.tables["areas"]))
    is_clear = ~name.isin(everyone[everyone.duplicated()]) & (not with_ids)
    name = name.where(is_clear | (name.str.lower() == ids.str.lower()), name + " (" + ids + ")")
    marks = np.where(table["unreliable"].fillna(False), " †", "") + np.where(
        table.get("predicted", False), " *", ""
    )
    return name + marks


def _remarks(release: Release, table: pd.DataFrame) -> str:
    periods = release.terms.periods
    remarks = ["† The crude rate is unreliable."] * bool(table["unreliable"].any())
    remarks += ["* No data: predicted from its neighbours."] * bool(np.any(table.get("predicted", False)))
    if release.terms.has_series:
        remarks.append(f"All figures are for {periods[-1]}.")
    return " ".join(remarks)


def _table(
    release: Release,
    table: pd.DataFrame,
    words: dict[str, pd.Series],
    columns: list[Column],
    note: str,
    file: str,
    most: int = MOST_ROWS,
) -> Table:
    """Columns without any value are left out, and a long table points to its file."""
    unit, shown = release.terms.unit(), table.head(most)
    for name, ends in LIMITS:
        if ends[0] in shown:
            limits = list(map(unit.limits, shown[ends[0]], shown[ends[1]]))
            shown = shown.assign(**{name: pd.Series(limits, shown.index, object).replace("", None)})
    cells = {heading: values.head(most).tolist() for heading, values in words.items() if (values != "").any()}
    # Beside an actual rate, a verdict on the standardised one would be taken for its own.
    is_apart = {"fitted", "estimate"} <= {name for _, name, _ in columns} and "estimate" in shown
    verdicts = cells.pop(VERSUS, None) if is_apart else None
    texts = len(cells)
    for heading, name, write in columns:
        if name in shown and shown[name].notna().any():
            cells[heading] = ["–" if pd.isna(value) else write(value) for value in shown[name]]
            if verdicts and name == "estimate":
                cells[heading] = list(map(_with_verdict, cells[heading], verdicts))
                note = f"Brackets set the {heading.lower()} against the whole map. {note}"
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    told = [
        name for _, name, _ in columns if name in ADJUSTABLE and name in shown and shown[name].notna().any()
    ]
    told += [name for heading, name in VERDICTS.items() if heading in cells]
    if told and "crude" in shown and not release.terms.cases_only:
        note = f"{release.terms.adjustments(told)} {note}"
    if unit.suffix not in ("", "%") and "crude" in shown:
        note = f"Rates are{unit.suffix}. {note}"
    if release.terms.is_weighted and {"cases", "crude"} <= {name for _, name, _ in columns} & set(shown):
        note = f"{note.strip()} Rates are weighted, and counts are not."
    if any("–" in row for row in rows):
        note += (
            " A dash marks a figure that is missing" + " or withheld" * (release.audience == "public") + "."
        )
    if len(table) > most:
        note += f" These are the first {most} of {len(table):,} rows; {file} has them all."
    return Table(list(cells), rows, texts, note.strip())


def _count(value: float) -> str:
    return Unit(decimals=int(value % 1 != 0)).text(value)
