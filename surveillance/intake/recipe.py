"""The options chosen for one study, and the form of data that they describe."""

import re
from collections.abc import Collection, Mapping
from typing import Any, Literal, Self

from pydantic import ValidationError, ValidationInfo, field_validator

from surveillance.errors import InputError
from surveillance.intake.findings import ROLES, ColumnRole, Findings, TableName
from surveillance.intake.options import Options

Form = Literal["counts", "expected", "rate", "cases", "outcome", "bmi", "value"]

# What each form of data may use, beyond the options that apply to all.
_WEIGHTING = {"weight", "weight_by", "trim"}
_PATIENTS = {"patient_id", "date"}
USES: dict[Form, set[str]] = {
    "counts": {"cases", "total", "controls", "unmeasured"} | _WEIGHTING,
    "expected": {"cases", "expected"},
    "rate": {"rate", "total", "rate_per"},
    "cases": {"cases", "case_list", "total"} | _PATIENTS,
    "outcome": {"outcome", "frequency", "blank"} | _PATIENTS | _WEIGHTING,
    "value": {"value", "rate", "se", "lower", "upper", "weight"} | _PATIENTS,
    "bmi": {"bmi", "height", "body_weight", "age", "birth_date", "sex"} | _PATIENTS | _WEIGHTING,
}
EVERY = ("year", "quarter", "month", "week", "day")
SIZES = ("total", "expected", "controls")  # the roles that a further file may fill
_RIVALS = (
    *(("se", "weight"), ("lower", "se"), ("lower", "weight"), ("rate", "value"), ("controls", "total")),
    *(("case_list", "cases"), ("frequency", "patient_id")),
)
_NOT_COLUMNS = {"weight_by", "trim", "rate_per", "case_list", "blank"}
_LISTS = (
    *("covariates", "categorical", "continuous", "weight_by", "missing"),
    *("sum_over", "same_people", "as_is"),
)


# A comma starts another condition only before a name and a sign, and never inside a number such as $15,000.
_NEXT_CONDITION = r"(?!(?<=\d),\d{3}(?!\d)),(?=[^,=<>]+[=<>])"


class Recipe(Options):
    """Column names ignore letter case and stray spaces. Lists may be given as comma-separated text."""

    @classmethod
    def of(cls, /, **choices: Any) -> Self:
        """Validate choices, of which None and "" mean "not chosen". Raises InputError."""
        try:
            return cls(
                **{name: choice for name, choice in choices.items() if choice is not None and choice != ""}
            )
        except ValidationError as error:
            problem = error.errors()[0]
            name = str(problem["loc"][0])
            if name not in cls.model_fields:
                known = ", ".join(cls.model_fields)
                raise InputError(f"There is no option '{name}'. The options are: {known}.") from None
            cause = problem["msg"].removeprefix("Value error, ")
            raise InputError(
                f"{option(name)} cannot be '{problem['input']}'. {cause}.", options=[name]
            ) from None

    @field_validator("cumulative", mode="before")
    @classmethod
    def _yes_or_no(cls, given: Any) -> Any:
        return ("yes" if given else "no") if isinstance(given, bool) else given

    @field_validator("deprivation_groups", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> str:
        return str(given)

    @field_validator("every")
    @classmethod
    def _check_every(cls, given: str | None) -> str | None:
        if found := re.fullmatch(r"([1-9]\d?)[ -]?years?", given or "", re.IGNORECASE):
            return "year" if found[1] == "1" else f"{int(found[1])}years"
        if given not in (None, *EVERY):
            raise ValueError(f"Write {', '.join(EVERY)}, or a number of years such as 5years")
        return given

    @property
    def years(self) -> int:
        """How many years are joined into a period, or 1."""
        return int(self.every.removesuffix("years")) if self.every and self.every not in EVERY else 1

    @field_validator("id", "area_id", "cases", "total", "expected", "value", "se", "rate", mode="before")
    @classmethod
    def _join_parts(cls, given: Any) -> Any:
        return (",".join(map(str, given)) or None) if isinstance(given, list | tuple) else given

    @field_validator(*_LISTS, "where", "reference", "roles", "rename", mode="before")
    @classmethod
    def _split(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, Mapping):
            given = [f"{name}={level}" for name, level in given.items()]
        if isinstance(given, str):
            given = given.split(",") if info.field_name in _LISTS else re.split(_NEXT_CONDITION, given)
        if not isinstance(given, list | tuple):
            return given
        return tuple(dict.fromkeys(filter(None, (str(item).strip() for item in given))))

    @field_validator("roles")
    @classmethod
    def _check_roles(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        """A column's last role stands."""
        return tuple({_key(_parse_role(text).column): text for text in given}.values())

    @property
    def findings(self) -> Findings | None:
        """What was found in an earlier table, if this recipe replays that and does not guess."""
        return None

    def for_table(self, table: TableName) -> "Recipe":
        """Without its findings, if the earlier reading had no such table to find anything in."""
        if not self.findings or any(each.table == table for each in self.findings.roles):
            return self
        return Recipe.of(**self.model_dump(exclude={"found"}, exclude_defaults=True))

    @property
    def added(self) -> tuple[str, ...]:
        """The columns whose levels the analyst says are different people."""
        strata = (each.column for each in map(_parse_role, self.roles) if each.role == "stratum")
        return (*self.sum_over, *strata)

    @property
    def given_roles(self) -> list[ColumnRole]:
        return [*map(_parse_role, self.roles)]

    def given_role(self, column: str) -> ColumnRole | None:
        return next((each for each in self.given_roles if _key(each.column) == _key(column)), None)

    def role_of(self, column: str, table: TableName = "data") -> ColumnRole | None:
        """The role that the analyst gave a column, or else the one that it had in the earlier table."""
        saved = (each for each in self.findings.roles if each.table == table) if self.findings else ()
        found = (each for each in (*self.given_roles, *saved) if _key(each.column) == _key(column))
        return next((each.model_copy(update={"column": column, "table": table}) for each in found), None)

    def form(self) -> Form:
        """The form of data that the chosen columns describe. Refuses an incomplete or mixed choice."""
        chosen = {name for name in set().union(*USES.values()) if getattr(self, name)}
        form, needs = self._form_of(chosen)
        lead = next(name for name in Recipe.model_fields if name in chosen & USES[form] - _PATIENTS)
        lead = form if form in chosen and form in ("expected", "rate") else lead
        for need in needs:
            if chosen.isdisjoint(need):
                raise InputError(
                    f"With {option(lead)}, also choose {' or '.join(map(option, need))}.", options=need
                )
        clashes = [(extra, lead) for extra in sorted(chosen - USES[form])]
        for clash in (*clashes, *filter(chosen.issuperset, _RIVALS)):
            raise InputError(
                "{} does not go with {}. Remove one of them.".format(*map(option, clash)), options=clash
            )
        return form

    def _form_of(self, chosen: set[str]) -> tuple[Form, list[tuple[str, ...]]]:
        """The form, and the groups of options of which it needs one each."""
        has_limits = bool(self.lower or self.upper)
        if self.rate and not self.cases and not (has_limits or self.se):
            return "rate", [("total", "lower")]
        if chosen & {"expected", "controls"} or (self.total and not self.case_list and not self.rate):
            return "expected" if self.expected else "counts", [("cases",)]
        if self.cases or self.case_list:
            return "cases", []
        if self.outcome:
            return "outcome", []
        if self.value or self.rate:
            return "value", [("lower",), ("upper",)] if has_limits else []
        if chosen & {"bmi", "height", "body_weight"}:
            needs = [("sex",), ("age", "birth_date"), ("bmi", "height"), ("bmi", "body_weight")]
            return "bmi", needs + ([] if self.age else [("date",)])
        raise InputError(
            f"Say what to map: {option('cases')} with {option('total')} or {option('expected')}; "
            f"{option('outcome')} or {option('bmi')} for one row per patient; or {option('value')}.",
            options=["cases", "total", "expected", "outcome", "bmi", "value"],
        )

    def refuse_unsuited(self, files: Collection[str]) -> None:
        """Refuse further files, named as `load_study` names them, that these data could not use."""
        form, matrices = self.form(), {"precision", "covariance"}.intersection(files)
        if form == "cases" and not (self.total or self.period or self.every or "population" in files):
            raise InputError(
                f"With {option('cases' if self.cases else 'case_list')}, also choose {option('total')} or "
                f"{option('expected')}, or give a population table (--population). To look for clusters in "
                f"space and time among cases alone, choose a {option('period')}.",
                options=["total", "expected", "population", "period"],
            )
        compared = [name for name in ("deprivation", "by") if getattr(self, name)]
        if form == "cases" and compared and not (self.total or "population" in files):
            raise InputError(
                f"{option(compared[0])} compares rates, and cases alone give none. Choose {option('total')} "
                "or give a population table (--population), or remove it.",
                options=[compared[0], "total", "population"],
            )
        if matrices and (form != "value" or self.se or self.lower or self.weight or len(matrices) > 1):
            raise InputError(
                f"A precision or covariance matrix goes with {option('value')} alone. "
                "Give only one of standard errors, weights, a precision and a covariance.",
                options=["se", "weight", *matrices],
            )
        if matrices and self.period:
            raise InputError(
                f"A precision or covariance matrix describes one period. Remove the {option('period')}.",
                options=["period"],
            )
        is_weighted = self.weight_by or self.trim or ("population" in files and form == "value")
        if form in ("expected", "value") and is_weighted:
            raise InputError(
                "Weighting needs cases out of a total, not expected counts or means. "
                f"Remove the population table, {option('weight_by')} and {option('trim')}.",
                options=["population", "weight_by", "trim"],
            )
        if self.unweighted and ("population" in files or self.weight_by or self.weight):
            raise InputError(
                f"{option('unweighted')} contradicts the weights chosen. Remove one or the other.",
                options=["unweighted"],
            )

    def columns(self) -> dict[str, str]:
        """The column chosen for each role, apart from IDs, periods, covariates and filters."""
        roles = set().union(*USES.values()) - _NOT_COLUMNS
        return {
            role: getattr(self, role) for role in Recipe.model_fields if role in roles and getattr(self, role)
        }

    def vouches_for(self, column: str) -> bool:
        return _key(column) in map(_key, self.as_is)

    def changed(self, **choices: Any) -> Self:
        """With what intake has found out, or with the choices of an `Answer`: lists add, and None clears."""
        given = self.model_dump(exclude_defaults=True)
        added = {
            name: (*given[name], *getattr(self.of(**{name: choice}), name))
            for name, choice in choices.items()
            if choice and isinstance(given.get(name), tuple)
        }
        return self.of(**given | choices | added)


def _key(column: str) -> str:
    return re.sub(r"[\s_]", "", column).casefold()


def _parse_role(text: str) -> ColumnRole:
    found = re.fullmatch(rf"(.+?) *= *((?i:{'|'.join(ROLES)})) *(?::(.*))?", text)
    if not found:
        raise ValueError(f"Write a column and one of {', '.join(ROLES)}, as in issue=version")
    named = () if found[3] is None else tuple(level.strip() for level in found[3].split("|"))
    return ColumnRole.model_validate({"column": found[1], "role": found[2].lower(), "named": named})


def option(name: str) -> str:
    """An option as messages name it, for the page and the command line alike."""
    return f"{Recipe.model_fields[name].title} (--{name.replace('_', '-')})"
