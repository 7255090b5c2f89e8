"""The choices that a table's own layout makes, so that the analyst need not."""

import re
from dataclasses import replace

import numpy as np

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.layouts import wide
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.records import patients
from surveillance.intake.records.rows import number_cells
from surveillance.intake.report import Report
from surveillance.intake.standards.ages import is_age
from surveillance.intake.structure.labels import YEAR_NAME, is_label, is_time_name, words_of
from surveillance.intake.tables.codings import yes_or_no
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.table import Table
from surveillance.notices import note, warning

SAMPLE_ROWS = 2000
_COUNT = r"(\w+ )?count|cnt|n|freq(uency)?|num(ber)?|((n|num|number|no)( of)? )?(patients|people|children)"
_PEOPLE = r"pop(ulation)?|people|persons|residents|personyears|total"
_CASES = r"cases?|deaths?|events?|count|n|freq(uency)?"


def complete_recipe(table: Table, population: Table | None, recipe: Recipe, report: Report) -> Recipe:
    if table.format == "satscan-cases":
        recipe = for_satscan(table, population, recipe)
    elif population and not (recipe.columns().keys() - {"patient_id", "date"} or recipe.case_list):
        recipe = _as_case_list(table, recipe, report)
    if recipe.period and not table.find(recipe.period):  # as year,week: the year is found by itself
        parts = [part for part in recipe.period.split(",") if not re.fullmatch(YEAR_NAME, words_of(part))]
        recipe = recipe.changed(period=parts[0].strip()) if len(parts) == 1 else recipe
    if recipe.every and not recipe.period:
        recipe = recipe.changed(period=recipe.date or _only_time(table, recipe))
    if recipe.period and not recipe.date and (recipe.patient_id or recipe.birth_date) and recipe.every:
        recipe = recipe.changed(date=recipe.period)
    has_patients = recipe.patient_id or patients.named(patients.PATIENT_NAME, table.names)
    if recipe.outcome and not (recipe.frequency or has_patients or recipe.weight or recipe.findings):
        recipe = _with_frequency(table, recipe, report)
    if (recipe.standard or "map").lower() != "map" and not any(map(is_age, recipe.covariates)):
        recipe = _with_age(table, recipe, report)
    return recipe


def for_reference_rates(table: Table, recipe: Recipe, report: Report) -> Recipe:
    """Rates need cases and people. With no other file, those can only be columns that say so."""
    if (
        not recipe.columns().keys() <= {"cases"}
        or recipe.case_list
        or len(people := table.like(_PEOPLE)) != 1
    ):
        return recipe
    cases = [recipe.cases] if recipe.cases else table.like(_CASES)
    if len(cases) != 1:
        return recipe
    template = "'{cases}' was taken as the number of cases, and '{people}' as their population."
    report.add(note("columns-found", template, cases=cases[0], people=people[0]))
    return recipe.changed(cases=cases[0], total=people[0])


def make_long(table: Table, area_data: Table | None, recipe: Recipe) -> tuple[Table, Recipe]:
    """A wide table with a row for each of its columns, and the recipe with the name of their labels."""
    if not (found := wide.find_wide(table, recipe.columns())):
        return table, recipe
    if (lead := "value" if recipe.value else "rate" if recipe.rate else "cases") not in found:
        raise InputError(
            f"{option(next(iter(found)))} names several columns, so {option(lead)} needs one for each of "
            "them.",
            options=list(found),
        )
    are_periods = wide.are_periods(next(iter(found.values())))
    absent = [
        name for name in recipe.covariates if not (table.find(name) or (area_data and area_data.find(name)))
    ]
    across = (
        recipe.across
        or (recipe.period if recipe.period and not table.find(recipe.period) else None)
        or ("period" if are_periods else absent[0] if len(absent) == 1 else "group")
    )
    table = wide.stack(table, found, recipe.columns(), across)
    is_pooled = name_key(across) not in map(
        name_key, (*recipe.covariates, recipe.period or "", *recipe.sum_over)
    )
    if is_pooled and not are_periods and {*found} == {"cases"}:  # such as overweight and obese, out of all
        recipe = recipe.changed(same_people=[across])
    return table, recipe.changed(across=across)


def with_generic_times(table: Table, population: Table | None, recipe: Recipe) -> tuple[Table, Table | None]:
    """SaTScan's generic times are plain numbers, which look like a covariate in a file of cases.

    They are times if the population has one covariate fewer, or if the analysis needs times.
    """
    coded = table.like(r"covariate\d+")
    if table.format != "satscan-cases" or table.find("date") or not coded:
        return table, population
    if population and population.format == "satscan-population":
        is_timed = len(coded) == len(population.like(r"covariate\d+")) + 1
    else:
        is_timed = name_key(recipe.period or "") == "date" or not (
            population or recipe.period or recipe.total
        )
    if not is_timed or not table.read(coded[:1], SAMPLE_ROWS)[coded[0]].matches(r"-?\d+").all():
        return table, population

    def timed(file: Table) -> Table:
        names = [*file.names[:2], "date", *file.names[2:-1]]
        template = "{file} was read as a SaTScan file with generic times: {columns}."
        said = note("satscan-file", template, file=file.name, columns=", ".join(names))
        return replace(file, header=replace(file.header, names=names), notices=[said])

    has_controls = population and population.format == "satscan-controls" and population.find("covariate1")
    return timed(table), timed(population) if population and has_controls else population


def for_satscan(table: Table, population: Table | None, recipe: Recipe) -> Recipe:
    """SaTScan adjusts for every covariate in its files, as categories."""
    recipe = recipe.changed(cases=recipe.cases or "cases", repeats="keep")
    if population and population.format == "satscan-controls":
        recipe = recipe.changed(controls="controls")
    elif not population and not recipe.period and table.find("date"):
        recipe = recipe.changed(period="date")
    coded = [name for name in table.like(r"covariate\d+") if not population or population.find(name)]
    if recipe.covariates:
        coded = [name for name in coded if name_key(name) in map(name_key, recipe.covariates)]
    coded = [name for name in coded if name_key(name) not in map(name_key, recipe.continuous)]
    return (
        recipe.changed(covariates=[] if recipe.covariates else coded, categorical=coded) if coded else recipe
    )


def _as_case_list(table: Table, recipe: Recipe, report: Report) -> Recipe:
    """A population and no outcome: the table can only be of cases, unless an outcome was forgotten."""
    sample = table.read(dict.fromkeys(table.names[:200]), SAMPLE_ROWS)
    if len(counts := [name for name in sample if re.fullmatch(_CASES, words_of(name))]) == 1:
        report.add(note("cases-found", "'{column}' was taken as the number of cases.", column=counts[0]))
        return recipe.changed(cases=counts[0])
    if answers := [
        name
        for name, column in sample.items()
        if {0, 1} <= {*yes_or_no(column.texts[:20])} and len(column.texts) < 6
    ]:
        raise Question(
            f"Say what to map. If every row of {table.name} is a case, turn on {option('case_list')}; "
            f"otherwise choose the {option('outcome')}.",
            answers=[
                Answer("Every row is a case", {"case_list": True}),
                *(Answer(f"The outcome is {name}", {"outcome": name}) for name in answers),
            ],
        )
    report.add(
        warning(
            "rows-are-cases",
            "No outcome was chosen, so every row of {file} was counted as a case.",
            file=table.name,
        )
    )
    return recipe.changed(case_list=True)


def _with_age(table: Table, recipe: Recipe, report: Report) -> Recipe:
    """A standard population needs ages among the covariates."""
    ages = [recipe.age or "age"] if recipe.age or recipe.birth_date else [*filter(is_age, table.names)]
    if len(ages) != 1:
        return recipe
    report.add(note("age-added", "'{column}' was added to the covariates, for the standard.", column=ages[0]))
    return recipe.changed(covariates=ages)


def _only_time(table: Table, recipe: Recipe) -> str:
    if len(times := [name for name in table.names if is_time_name(name)]) == 1:
        return times[0]
    raise Question(
        f"With {option('every')}, also choose the column of dates as the {option('period')}.",
        answers=[Answer(name, {"period": name}) for name in times or table.names[:30]],
    )


def _with_frequency(table: Table, recipe: Recipe, report: Report) -> Recipe:
    """A row for each area and answer, with a count beside it, is no row for each patient."""
    outcome = table.require(recipe.outcome or "", "outcome")
    sample = table.read(dict.fromkeys([outcome, *table.names[:40]]), SAMPLE_ROWS)
    answers = sample[outcome].spread(yes_or_no(sample[outcome].texts))
    chosen = set(map(name_key, (outcome, *recipe.covariates, *recipe.as_is, *(recipe.id or "").split(","))))
    numbers = [name for name, column in sample.items() if name_key(name) not in chosen and _counts(column)]
    named = [
        name for name in numbers if re.fullmatch(_COUNT, words_of(name)) and "visit" not in words_of(name)
    ]
    # In a frequency table the yeses and noes come in pairs that are alike in every label.
    for name in named or [name for name in numbers if not is_label(sample[name])]:
        labels = [
            c.codes for other, c in sample.items() if other not in (name, outcome) and not _is_figure(c)
        ]
        group = number_cells(np.zeros(len(answers)), labels)
        yes, no = (np.bincount(group, answers == answer) for answer in (1, 0))
        is_paired = (
            max(yes.max(), no.max()) == 1 and np.mean(yes == no) >= (0.5 if named else 1) and len(yes) > 1
        )
        if is_paired and len(named) == 1:
            template = (
                "{file} has a row for each answer, not each patient, "
                "so '{column}' was taken as the number of "
                "patients in each."
            )
            report.add(warning("frequency-found", template, file=table.name, column=name))
            return recipe.changed(frequency=name)
        if is_paired or re.fullmatch("count|freq(uency)?|n", words_of(name)):
            raise Question(
                f"{table.name}, column '{name}': it may say how many patients each row stands for. If so, "
                f"choose it as the {option('frequency')}. If each row is one patient, "
                f"list it under {option('as_is')}.",
                answers=[
                    Answer(f"{name} counts patients", {"frequency": name}),
                    Answer("Each row is one patient", {"as_is": named or numbers}),
                ],
            )
    return recipe


def _counts(column: Column) -> bool:
    is_whole = column.matches(r"\d{1,3}(,\d{3})+|\d+(\.0)?")
    return bool(column.spread(is_whole).mean() > 0.5) and not column.matches(r"[01]?").all()


def _is_figure(column: Column) -> bool:
    """Such as the percentage that is printed beside a count."""
    return bool(
        column.matches(r"\d*\.\d+%?|\d+%").any() or re.search(r"percent|pct|%|cum", words_of(column.name))
    )
