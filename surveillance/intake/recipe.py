"""Every choice that turns files into a study. The command line and the page are built from it."""

import re
from collections.abc import Collection, Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from surveillance.errors import InputError

Form = Literal["counts", "expected", "outcome", "bmi", "value"]

# What each form of data may use, beyond the options that apply to all.
_WEIGHTING = {"weight", "weight_by", "trim"}
_PATIENTS = {"patient_id", "date"}
_USES: dict[Form, set[str]] = {
    "counts": {"cases", "total", "unmeasured"} | _WEIGHTING,
    "expected": {"cases", "expected"},
    "outcome": {"outcome"} | _PATIENTS | _WEIGHTING,
    "value": {"value", "se", "weight"} | _PATIENTS,
    "bmi": {"bmi", "height", "body_weight", "age", "birth_date", "sex"} | _PATIENTS | _WEIGHTING,
}
_LISTS = ("covariates", "categorical", "continuous", "weight_by", "missing")


def _choice(title: str, description: str, default: Any = None, **bounds: Any) -> Any:
    return Field(default, title=title, description=description, **bounds)


class Recipe(BaseModel):
    """Column names ignore letter case and stray spaces. Lists may be given as comma-separated text."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    area_id: str | None = _choice("Boundary ID", "The boundaries' ID column. Found automatically when clear.")
    id: str | None = _choice(
        "Table ID",
        "The table's area ID column, or its parts, as in state,county,tract. Found automatically when clear.",
    )
    roll_up: bool = _choice("Roll up", "Add small Census areas up to the tracts or counties mapped.", False)

    cases: str | None = _choice("Cases", "The number of cases.")
    total: str | None = _choice("Total", "The number of people measured, cases included.")
    expected: str | None = _choice("Expected", "The expected number of cases.")
    unmeasured: str | None = _choice("Unmeasured", "The number of patients with no measure, beside Total.")
    outcome: str | None = _choice("Outcome", "Yes or no, with one row per patient. Blank is unmeasured.")
    value: str | None = _choice("Value", "A continuous value, per area or per patient.")
    se: str | None = _choice("Standard error", "The standard error of the value.")
    weight: str | None = _choice("Weight", "Your own analysis weights. Only their ratios matter.")

    patient_id: str | None = _choice("Patient ID", "With a date, keeps each patient's latest valid measure.")
    date: str | None = _choice("Date measured", "The date of the measurement.")
    birth_date: str | None = _choice("Date of birth", "With the date measured, gives the age.")
    age: str | None = _choice("Age", "The age when measured, for the growth chart.")
    age_unit: Literal["years", "months", "days"] | None = _choice(
        "Age unit", "Taken from the column's name when it says; otherwise years."
    )
    sex: str | None = _choice("Sex", "Male or female (M or F; 1 or 2), for the growth chart.")
    bmi: str | None = _choice("BMI", "Body mass index, in kg/m².")
    height: str | None = _choice("Height", "Height, to compute BMI.")
    body_weight: str | None = _choice("Body weight", "Body weight, to compute BMI.")
    units: Literal["metric", "us"] | None = _choice(
        "Units",
        "Centimetres (or metres) and kilograms, or inches and pounds. Found automatically when clear.",
    )
    bmi_outcome: Literal["obesity", "overweight", "severe", "mean"] = _choice(
        "BMI outcome", "What to map: obesity, overweight or above, severe obesity, or mean BMI.", "obesity"
    )

    covariates: tuple[str, ...] = _choice(
        "Covariates", "Columns to adjust for, from the table, the area data or the boundaries.", ()
    )
    categorical: tuple[str, ...] = _choice("Categorical", "Covariates whose numbers are category codes.", ())
    continuous: tuple[str, ...] = _choice("Continuous", "Covariates whose numbers are quantities.", ())
    reference: tuple[str, ...] = _choice("Reference levels", "Such as sex=female. Otherwise the first.", ())
    where: tuple[str, ...] = _choice(
        "Filters", "Keep only some rows: year=2012, payer!=self, age>=5 or year=2012|2013.", ()
    )
    keep_partial: bool = _choice(
        "Keep partly suppressed areas",
        "Analyse the other rows of an area that has a suppressed row. This biases its rate.",
        False,
    )

    weight_by: tuple[str, ...] = _choice(
        "Weight by", "Columns that explain who was measured. Otherwise the covariates.", ()
    )
    population_count: str | None = _choice(
        "Population count", "The population table's count column. Found automatically when clear."
    )
    trim: float | None = _choice("Trim weights", "Cap weights at this multiple of their mean.", gt=1)
    unweighted: bool = _choice("Unweighted", "Do not weight for the patients who were not measured.", False)
    sparsity: float = _choice(
        "Covariance sparsity",
        "The graphical lasso's penalty on a covariance's correlations.",
        0.05,
        gt=0,
        lt=1,
    )

    sheet: str | None = _choice("Sheet", "The workbook's sheet.")
    layer: str | None = _choice("Layer", "The boundary file's layer.")
    crs: str | None = _choice("Coordinate system", "For boundaries that do not state one, such as EPSG:3071.")
    encoding: str | None = _choice("Encoding", "For text that is not Unicode or Western, such as cp1250.")
    decimal: Literal["point", "comma"] | None = _choice(
        "Decimal mark", "For when 1,234 could be read two ways."
    )
    date_order: Literal["mdy", "dmy"] | None = _choice("Date order", "For when 01/02/2024 could be either.")
    missing: tuple[str, ...] = _choice("Missing codes", "Further values that mean missing, such as -99.", ())

    title: str | None = _choice("Title", "The study's title.")
    outcome_label: str | None = _choice("Outcome label", "What maps and reports call the outcome.")

    @classmethod
    def of(cls, **choices: Any) -> Self:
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
            raise InputError(f"{option(name)} cannot be '{problem['input']}'. {problem['msg']}.") from None

    @field_validator("id", "area_id", mode="before")
    @classmethod
    def _join_parts(cls, given: Any) -> Any:
        return (",".join(given) or None) if isinstance(given, list | tuple) else given

    @field_validator(*_LISTS, "where", "reference", mode="before")
    @classmethod
    def _split(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, Mapping):
            given = [f"{name}={level}" for name, level in given.items()]
        if isinstance(given, str):
            given = re.split("," if info.field_name in _LISTS else r",(?=[^,=<>]+[=<>])", given)
        if not isinstance(given, list | tuple):
            return given
        return tuple(dict.fromkeys(filter(None, (str(item).strip() for item in given))))

    def form(self) -> Form:
        """The form of data that the chosen columns describe. Refuses an incomplete or mixed choice."""
        chosen = {name for name in set().union(*_USES.values()) if getattr(self, name)}
        form: Form
        if chosen & {"cases", "total", "expected"}:
            form = "expected" if self.expected else "counts"
            needs = [("cases",), ("total", "expected")]
        elif self.outcome or self.value:
            form, needs = "outcome" if self.outcome else "value", []
        elif chosen & {"bmi", "height", "body_weight"}:
            form, needs = "bmi", [("sex",), ("age", "birth_date"), ("bmi", "height"), ("bmi", "body_weight")]
            needs += [] if self.age else [("date",)]
        else:
            raise InputError(
                f"Say what to map: {option('cases')} with {option('total')} or {option('expected')}; "
                f"{option('outcome')} or {option('bmi')} for one row per patient; or {option('value')}."
            )
        lead = next(name for name in Recipe.model_fields if name in chosen & _USES[form] - _PATIENTS)
        for need in needs:
            if chosen.isdisjoint(need):
                raise InputError(f"With {option(lead)}, also choose {' or '.join(map(option, need))}.")
        if extra := sorted(chosen - _USES[form]):
            lead = "expected" if form == "expected" else lead
            raise InputError(f"{option(extra[0])} does not go with {option(lead)}. Remove one of them.")
        if self.se and self.weight:
            raise InputError(f"{option('se')} does not go with {option('weight')}. Remove one of them.")
        return form

    def refuse_unsuited(self, files: Collection[str]) -> None:
        """Refuse further files, named as `load_study` names them, that these data could not use."""
        form, matrices = self.form(), {"precision", "covariance"}.intersection(files)
        if matrices and (form != "value" or self.se or self.weight or len(matrices) > 1):
            raise InputError(
                f"A precision or covariance matrix goes with {option('value')} alone. "
                "Give only one of standard errors, weights, a precision and a covariance."
            )
        has_total = form in ("counts", "outcome") or (form == "bmi" and self.bmi_outcome != "mean")
        if not has_total and ("population" in files or self.weight_by or self.trim):
            raise InputError(
                "Weighting needs cases out of a total, not expected counts or means. "
                f"Remove the population table, {option('weight_by')} and {option('trim')}."
            )
        if self.unweighted and ("population" in files or self.weight_by or self.weight):
            raise InputError(
                f"{option('unweighted')} contradicts the weights chosen. Remove one or the other."
            )

    def columns(self) -> dict[str, str]:
        """The table column chosen for each role, apart from IDs, covariates and filters."""
        roles = set().union(*_USES.values()) - {"weight_by", "trim"}
        return {
            role: getattr(self, role) for role in Recipe.model_fields if role in roles and getattr(self, role)
        }


def option(name: str) -> str:
    """An option as messages name it, for the page and the command line alike."""
    return f"{Recipe.model_fields[name].title} (--{name.replace('_', '-')})"
