"""The first stage: opens the files, and settles which of them holds each thing that the recipe names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from surveillance.errors import InputError
from surveillance.intake import sources
from surveillance.intake.crosswalks import weight_files
from surveillance.intake.examples.marker import is_synthetic
from surveillance.intake.geography.boundaries import Boundaries, Paths, read_boundaries
from surveillance.intake.layouts.levels import counterpart
from surveillance.intake.layouts.people import Denominator, find_denominator
from surveillance.intake.layouts.prefill import (
    complete_recipe,
    for_reference_rates,
    make_long,
    with_generic_times,
)
from surveillance.intake.layouts.refitting import refuse_missing_columns
from surveillance.intake.matching.area_map import Map, attributes_of, join_to_map, join_to_study
from surveillance.intake.matching.id_columns import find_id_columns
from surveillance.intake.recipe import SIZES, Recipe, option
from surveillance.intake.records.filters import Filter, find_filters
from surveillance.intake.reference.rate_table import RateTable, open_rates, refusal
from surveillance.intake.report import Report
from surveillance.intake.strata.covariates import references
from surveillance.intake.strata.finding import Strata, find_strata, open_population
from surveillance.intake.tables.header import name_key
from surveillance.intake.tables.table import Source, Table
from surveillance.intake.weighting.by_area import located
from surveillance.intake.weighting.population import Population
from surveillance.intake.weighting.population_roles import residents_once
from surveillance.notices import warning
from surveillance.study import Study

_NO_COVARIATES = ("cases", "outcome", "value", "rate", "bmi", "patient_id", "birth_date")


@dataclass(frozen=True, eq=False)
class Plan:
    """Columns are named as their files spell them."""

    recipe: Recipe  # completed by whatever was found automatically
    table: Table
    geography: Map
    roles: dict[str, str]  # the main table's column for each role
    filters: list[Filter]
    strata: Strata
    denominator: Denominator | None  # unless the main table has it, or there is none
    population: Population | None  # to weight to
    area_data: Table | None
    inputs: dict[str, dict[str, str]]
    synthetic: bool
    reference: RateTable | None = None  # the rates from which expected counts are made
    crosswalk: weight_files.Crosswalk | None = None

    @property
    def kept_apart(self) -> list[str]:
        """The main table's columns whose levels are never added together."""
        return self.strata.in_table + ([self.roles["outcome"]] if self.recipe.frequency else [])

    @property
    def shared(self) -> list[str]:
        """The main table's columns that a separate table of denominators has too."""
        theirs = self.denominator.table.names if self.denominator and self.denominator.has_ids else []
        return [name for name in self.table.names if counterpart(name, theirs)]


def make_plan(
    areas: Paths | pd.DataFrame | Study | Boundaries,
    data: Source,
    further: Mapping[str, Source],
    recipe: Recipe,
    report: Report,
) -> Plan:
    table, compared = sources.open_data(data, recipe), [*filter(None, [recipe.deprivation, recipe.by])]
    wanted, area_data = [*recipe.covariates, *recipe.columns().values(), *compared], None
    if "area_data" in further:
        area_data = sources.open_further(further["area_data"], recipe, "The area data", wanted)
    people = sources.open_people(further["population"], recipe) if "population" in further else None
    table, people = with_generic_times(table, people, recipe)
    if "reference_rates" in further and not people:
        recipe = for_reference_rates(table, recipe, report)
    recipe = complete_recipe(table, people, recipe, report)
    reference = open_rates(further.get("reference_rates"), people is not None, recipe, report)
    recipe.refuse_unsuited(further)
    table, recipe = make_long(table, area_data, recipe)
    if table.style.likely_decimal == ",":
        report.settle(decimal="comma")
    if isinstance(areas, Boundaries):
        boundaries = areas
    elif not isinstance(areas, Study):
        boundaries = read_boundaries(areas, layer=recipe.layer, crs=recipe.crs, encoding=recipe.encoding)
    if recipe.findings:
        attributes = None if isinstance(areas, Study) else attributes_of(boundaries)
        refuse_missing_columns(table, [each for each in (area_data, people, attributes) if each], recipe)
    roles = _find_roles(table, recipe, [each for each in (area_data, people) if each])
    taken = {*roles.values(), recipe.period or ""}
    across = weight_files.open_crosswalk(further["crosswalk"], recipe) if "crosswalk" in further else None
    _refuse_without_crosswalk(across, further, recipe)
    if isinstance(across, Table):
        if isinstance(areas, Study):
            mapped = sources.open_further(pd.DataFrame(areas.areas[["area_id"]]), Recipe(), "the map")
            ends, found = weight_files.find_ends(across, mapped, table, recipe.changed(area_id=None), taken)
            recipe = recipe.model_copy(update={"id": found.id})
        else:
            ends, recipe = weight_files.find_ends(across, attributes_of(boundaries), table, recipe, taken)
    elif across:
        table_id = find_id_columns(attributes_of(across), table, None, recipe.id, taken)[1]
        recipe = recipe.model_copy(update={"id": table_id})
    if isinstance(areas, Study):
        if areas.merged is not None:
            raise InputError(
                f"The areas of '{areas.about.title}' were merged, so no further table can be joined to them. "
                "Start from the boundary file, with all the periods in one table."
            )
        geography, table, recipe = join_to_study(areas, table, recipe, taken, report)
        origin, synthetic = areas.about.inputs.get("areas"), areas.about.synthetic
    else:
        geography, table, recipe = join_to_map(boundaries, table, recipe, taken, report)
        origin, synthetic = sources.fingerprint(boundaries), is_synthetic(boundaries.frame)

    crosswalk = weight_files.from_table(ends, recipe, report) if isinstance(across, Table) else None
    if isinstance(across, Boundaries):
        residents = further.get("crosswalk_people")
        crosswalk = weight_files.from_boundaries(across, residents, table, geography, recipe, report)

    denominator = find_denominator(table, area_data, people, geography.attributes, recipe)
    for given in recipe.given_roles:
        if not any(each and each.find(given.column) for each in (area_data, people)):
            table.require(given.column, "roles")
    counted_in = denominator.table if denominator else None
    if reference and people and people is not counted_in:
        raise refusal(
            f"{table.name} has its own totals, so {people.name} would weight them, which does not go with "
            f"reference rates. Remove that file, or map the cases alone, with no {option('total')}."
        )
    population = open_population(people, recipe, report) if people and people is not counted_in else None
    population = population and located(population, geography, recipe)
    strata = find_strata(table, area_data, population, geography, recipe, report)
    population = population and residents_once(population, strata.names, recipe, report)
    if reference and not denominator:  # the table's own people must stay apart, as their rates differ
        free = [name for name in table.distinct_names if name not in (*taken, recipe.id)]
        strata = replace(strata, in_table=[*dict.fromkeys([*strata.in_table, *reference.strata_in(free)])])
    used = area_data if area_data and _is_used(area_data, strata, recipe) else None
    if area_data and area_data is not counted_in and not used:
        template = "[advice] {file} was not used: none of the {option} comes from it."
        report.add(warning("area-data-unused", template, file=area_data.name, option=option("covariates")))
    files = {role: sources.fingerprint(source) for role, source in {"data": data, **further}.items()}
    elsewhere = [counted_in, people, used, reference.table if reference else None]
    filters = find_filters(table, recipe, required=True, elsewhere=elsewhere)
    inputs = ({"areas": origin} if origin else {}) | files
    return Plan(
        recipe,
        table,
        geography,
        roles,
        filters,
        strata,
        denominator,
        population,
        area_data,
        inputs,
        synthetic,
        reference=reference,
        crosswalk=crosswalk,
    )


def _refuse_without_crosswalk(
    across: Table | Boundaries | None, further: Mapping[str, Source], recipe: Recipe
) -> None:
    if "crosswalk_people" in further and not isinstance(across, Boundaries):
        raise InputError(
            "People for a crosswalk (--crosswalk-people) go with the boundaries of the table's own areas. "
            "Give those as the Crosswalk (--crosswalk), or leave the people out.",
            options=["crosswalk", "crosswalk_people"],
        )
    if across is None and recipe.crosswalk_until:
        raise InputError(
            f"{option('crosswalk_until')} is set, here or in the recipe. Give the Crosswalk (--crosswalk).",
            options=["crosswalk", "crosswalk_until"],
        )


def _is_used(area_data: Table, strata: Strata, recipe: Recipe) -> bool:
    names = [*strata.by_area, recipe.regions or "", recipe.deprivation or ""]
    return any(area_data.find(name) for name in names)


def _find_roles(table: Table, recipe: Recipe, further: list[Table]) -> dict[str, str]:
    """Each role's column. A denominator may be elsewhere. Refuses choices that contradict each other."""
    roles = {
        role: table.require(name, role)
        for role, name in recipe.columns().items()
        if role not in SIZES or table.find(name)
    }
    first: dict[str, str] = {}
    for role, name in roles.items():
        if first.setdefault(name, role) != role:
            raise InputError(
                f"'{name}' is chosen as both {option(first[name])} and {option(role)}. Change one.",
                options=[first[name], role],
            )
    if recipe.period:
        roles["period"] = table.require(recipe.period, "period")
        first[roles["period"]] = "period"
    for name in (*recipe.covariates, *recipe.weight_by):
        if (taken := first.get(table.find(name) or "", "")) in (*_NO_COVARIATES, "period"):
            raise InputError(
                f"'{name}' is the {option(taken)}, so it cannot be a covariate too. Remove it there.",
                options=["covariates"],
            )
    for role, name in (("by", recipe.by or ""), ("deprivation", recipe.deprivation or "")):
        if name and (taken := first.get(table.find(name) or "", "")) not in ("", "sex", "age"):
            raise InputError(
                f"'{name}' is the {option(taken)}, so it cannot be {option(role)} too. Remove it there.",
                options=[role],
            )
    chosen = set(map(name_key, (*recipe.covariates, *recipe.weight_by, *filter(None, [recipe.by]))))
    named = {
        "categorical": recipe.categorical,
        "continuous": recipe.continuous,
        "reference": dict(references(recipe)),
    }
    for role, names in named.items():
        for name in names:
            if name_key(name) not in chosen:
                raise InputError(
                    f"{option(role)} names '{name}'. Add it to the {option('covariates')} too.",
                    options=[role, "covariates"],
                )
    for role in ("sum_over", "same_people"):
        for name in getattr(recipe, role) if roles.keys() & SIZES or recipe.value else ():
            if not any(each.find(name) for each in further):
                table.require(name, role)
    return roles
