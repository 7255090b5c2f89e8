"""The US Census Bureau's tables of people, with a row for each area, sex and age, whatever their layout.

The Bureau numbers a table's lines, and these keep their meaning from year to year. In sex by age, line 1 is
everybody; then come all males and their bands, and all females and theirs. Only the bands are taken.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.recipe import SIZES, Recipe
from surveillance.intake.report import Report, listed
from surveillance.intake.tables.bands import band_labels
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.numerals import read_numbers
from surveillance.intake.tables.table import Table, open_table
from surveillance.notices import Notice, note, warning

# The first age of each band: in B01001 and P12; in B01001A to I, for one race; and in the estimates.
_STARTS = (0, 5, 10, 15, 18, 20, 21, 22, 25, 30, 35, 40, 45, 50, 55, 60, 62, 65, 67, 70, 75, 80, 85)
_RACE_STARTS = (0, 5, 10, 15, 18, 20, 25, 30, 35, 45, 55, 65, 75, 85)
_ESTIMATE_STARTS = tuple(range(0, 90, 5))
# B01001_003E or, in tidycensus and the summary files, B01001_003 and B01001_E003; P12_003N; P012003.
_LINE = re.compile(r"(?i)(B01001[A-I]?|P0?12[A-Z]{0,2})[_ ]?E?(\d{3})[EN]?")
_EVERYBODY = r"(?i)(B0100[13]|P0{0,2}1|P0?12)[_ ]?E?001[EN]?"
_FIGURE = (
    r"(?i)[BCPH][A-Z]{0,2}\d+[A-Z]{0,2}[_ ]?[EM]?\d{3}[A-Z]{0,3}"
    r"|moe|summary_\w+|geometry|column \d+|unnamed.*"
)
_SEXES = {"Male": "TOT_MALE", "Female": "TOT_FEMALE"}


def as_population(table: Table, recipe: Recipe) -> Table:
    """Any other table is returned as it is, and so is one whose columns the recipe names."""
    chosen = filter(None, [recipe.population_count, *(getattr(recipe, role) for role in SIZES)])
    if any(table.find(name) or {"*", ","} & {*name} for name in chosen):
        return table
    if table.like("labelgrouping"):
        raise InputError(
            f"{table.name} is a Census table as the screen shows it, which has no area IDs. On "
            "data.census.gov, download it as ZIP, and give that file.",
            options=["population"],
        )
    found = _estimates(table) or _sex_by_age(table) or _everybody(table)
    if found is None:
        return table
    frame, said = found
    table.describe(told := Report())
    made = open_table(frame, recipe, label=table.name)
    return replace(made, notices=[*told.warnings, *said])


def _sex_by_age(table: Table) -> tuple[pd.DataFrame, list[Notice]] | None:
    """A column for each line, or tidycensus's row for each."""
    values = [name for name in table.distinct_names if _LINE.fullmatch(name)]
    variable, value = table.like("variable"), table.like("estimate|value")
    if is_long := not values and len(variable) == len(value) == 1:
        names = table.read(variable)[variable[0]]
        values = [text for text in names.texts if _LINE.fullmatch(text)]
    if not (strata := _strata(values, table.name)):
        return None
    code, lines, lacking = strata
    if is_long:
        columns = table.read([*_labels(table, [*variable, *value]), *value])
        frame = _frame(columns, value[0]).assign(line=names.spread(names.texts.to_numpy(object)))
    else:
        labels = _labels(table, values)
        columns = table.read([*labels, *lines])
        frame = _frame({name: columns[name] for name in labels})
        people = np.column_stack([read_numbers(columns[name], "people")[0] for name in lines])
        frame = frame.loc[frame.index.repeat(len(lines))]
        frame = frame.assign(line=np.tile([*lines], len(people)), population=people.ravel())
    frame = frame.merge(pd.DataFrame([(k, *v) for k, v in lines.items()], columns=["line", "sex", "age"]))
    template = "{file} was read as the Census table {code}: people by sex and age."
    if code.startswith("B"):
        template += " They are survey estimates, whose margins of error were not used."
    said = [note("census-table", template, file=table.name, code=code)]
    if lacking:
        template = "{file} lacks some of the table's lines, so these people are not counted: {levels}."
        said.append(warning("census-lines-lacking", template, file=table.name, levels=listed(lacking)))
    return frame.drop(columns="line"), said


def _strata(names: list[str], file: str) -> tuple[str, dict[str, tuple[str, str]], list[str]] | None:
    """The table's code; the sex and age of each name that is a band; and the bands that have no name."""
    parts = {name: (found[1].upper(), int(found[2])) for name in names if (found := _LINE.fullmatch(name))}
    codes = sorted({code for code, line in parts.values() if line > 2})
    if not (codes := [code for code in codes if code[-1].isdigit()] or codes):  # everybody, before one race
        return None
    if len(codes) > 1:
        raise InputError(
            f"{file} holds several Census tables of people: {listed(codes)}. Download one at a time.",
            options=["population"],
        )
    bands = band_labels(_RACE_STARTS if re.fullmatch("B.*[A-I]", codes[0]) else _STARTS)
    firsts = zip(_SEXES, (3, 4 + len(bands)), strict=True)
    strata = {first + j: (sex, band) for sex, first in firsts for j, band in enumerate(bands)}
    found_lines = {line: name for name, (code, line) in parts.items() if code == codes[0] and line in strata}
    lacking = [" ".join(each) for line, each in strata.items() if line not in found_lines]
    lines = {name: strata[line] for line, name in found_lines.items()}
    return (codes[0], lines, lacking) if lines else None


def _everybody(table: Table) -> tuple[pd.DataFrame, list[Notice]] | None:
    """A table of total population: B01003, or the Census's P1."""
    totals = [name for name in table.distinct_names if re.fullmatch(_EVERYBODY, name)]
    if len(totals) != 1:
        return None
    said = note("census-table", "The people in {file} are its '{code}'.", file=table.name, code=totals[0])
    return _frame(table.read([*_labels(table, totals), *totals]), totals[0]), [said]


def _estimates(table: Table) -> tuple[pd.DataFrame, list[Notice]] | None:
    """The Population Estimates Program's counties by year, age, sex and race: cc-est2024-alldata.csv."""
    names = ["STATE", "COUNTY", "STNAME", "CTYNAME", "YEAR", "AGEGRP", *_SEXES.values()]
    if not {*names} <= {*table.distinct_names}:
        return None
    columns = table.read(names)
    frame = pd.DataFrame({name: read_numbers(columns[name])[0] for name in ("YEAR", "AGEGRP")})
    # The codes of years begin with the Census and its revised base, so they depend on the decade.
    vintage = int(found[1]) if (found := re.search(r"(?i)cc-est(20\d\d)-alldata", table.name)) else 0
    first_july, decade = (2, 2020) if vintage > 2020 else (3, 2010)
    year = frame["YEAR"] if (frame["YEAR"] > 1900).all() else frame["YEAR"] - first_july + decade
    is_known = (frame["YEAR"] > 1900).all() or (vintage % 10 and vintage > 2010 and year.max() <= vintage)
    if not is_known or not frame["AGEGRP"].between(0, len(_ESTIMATE_STARTS)).all():
        raise InputError(
            f"The codes in {table.name} depend on its vintage. Keep the name that it was downloaded with, "
            "such as cc-est2024-alldata.csv, for vintages 2011 to 2019 and from 2021. Or write the years "
            "themselves under YEAR, with AGEGRP from 0 (everybody) to 18 (85 and over).",
            options=["population"],
        )
    text = _frame({name: columns[name] for name in names[:4]})
    age = frame["AGEGRP"].map(dict(enumerate(band_labels(_ESTIMATE_STARTS), 1)))
    rows = pd.DataFrame(
        {
            "GEOID": text["STATE"].str.zfill(2) + text["COUNTY"].str.zfill(3),
            "Geographic Area Name": text["CTYNAME"] + ", " + text["STNAME"],
            "year": year,
            "age": age,
        }
    )
    is_kept = age.notna() & (frame["YEAR"] >= first_july)
    by_sex = (
        rows.assign(sex=sex, population=read_numbers(columns[name], "people")[0])[is_kept]
        for sex, name in _SEXES.items()
    )
    template = "{file} was read as the Census Bureau's estimates for 1 July, by sex and age, of all races."
    return pd.concat(by_sex, ignore_index=True), [note("census-table", template, file=table.name)]


def _labels(table: Table, figures: list[str]) -> list[str]:
    """The columns that say which area or year a row is for."""
    return [name for name in table.distinct_names if name not in figures and not re.fullmatch(_FIGURE, name)]


def _frame(columns: dict[str, Column], count: str | None = None) -> pd.DataFrame:
    """NAME takes its Census label, so that it is not matched to a column of patients' names."""
    frame = pd.DataFrame(
        {name: each.spread(each.texts.to_numpy(object)) for name, each in columns.items() if name != count},
        dtype="str",
    ).rename(columns={"NAME": "Geographic Area Name"})
    return frame.assign(population=read_numbers(columns[count], "people")[0]) if count else frame
