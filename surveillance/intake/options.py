"""Every choice that turns files into a study. The command line and the page are built from these."""

from collections.abc import Callable
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field


def _group(task: str) -> Callable[..., Any]:
    """Makes the options of one task. `metavar` names a value; a list of choices names itself."""

    def choice(title: str, metavar: str | None, description: str, default: Any = None, **bounds: Any) -> Any:
        extra: dict[str, Any] = {"group": task} | ({"metavar": metavar} if metavar else {})
        return Field(default, title=title, description=description, json_schema_extra=extra, **bounds)

    return choice


_what, _areas, _time = _group("what to map"), _group("areas"), _group("time")
_patients, _children = _group("patients"), _group("children's BMI")
_adjusting, _rows, _weights = _group("adjusting"), _group("which rows count"), _group("weights")
_reading, _labels, _gaps = _group("reading files"), _group("labels"), _group("inequality")


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    cases: str | None = _what("Cases", "COL", "The number of cases. In a wide table, a list or cases_*.")
    total: str | None = _what(
        "Total",
        "COL",
        "The number of people measured, cases included, from the table, the area data or the boundaries.",
    )
    expected: str | None = _what("Expected", "COL", "The expected number of cases.")
    controls: str | None = _what("Controls", "COL", "The number of non-cases, instead of Total.")
    unmeasured: str | None = _what(
        "Unmeasured", "COL", "The number of patients with no measure, beside Total."
    )
    outcome: str | None = _what("Outcome", "COL", "Yes or no, with one row per patient. Blank is unmeasured.")
    value: str | None = _what("Value", "COL", "A continuous value, per area or per patient.")
    se: str | None = _what("Standard error", "COL", "The standard error of the value.")
    rate: str | None = _what("Rate", "COL", "A rate or percentage, with its Total or its confidence limits.")
    rate_per: float | None = _what(
        "Rate is per",
        "N",
        "100 for a percentage, 1 for a proportion. Taken from the name when it says.",
        gt=0,
    )
    lower: str | None = _what("Lower limit", "COL", "The lower 95% confidence limit of the rate or value.")
    upper: str | None = _what("Upper limit", "COL", "The upper 95% confidence limit of the rate or value.")
    case_list: bool = _what(
        "Each row is a case", None, "The table lists cases only. Needs a population table or a period.", False
    )
    across: str | None = _what(
        "Columns differ by", "NAME", "In a wide table, a name for what its columns stand for, such as sex."
    )
    indicator: str | None = _what(
        "Indicator",
        "COL",
        "For a table of several indicators: the column that names them, or 'columns' if each is a column.",
    )

    area_id: str | None = _areas(
        "Boundary ID", "COL", "The boundaries' ID column. Found automatically when clear."
    )
    id: str | None = _areas(
        "Table ID",
        "COL",
        "The table's area ID column; its parts, as in state,county; or longitude,latitude. "
        "Found automatically when clear.",
    )
    roll_up: bool = _areas(
        "Roll up", None, "Add small Census areas up to the tracts or counties mapped.", False
    )
    crosswalk_until: str | None = _areas(
        "Crosswalk until", "PERIOD", "The last period on the earlier areas. Found from the IDs when clear."
    )
    crosswalk_weight: str | None = _areas(
        "Crosswalk weight", "NAME", "The crosswalk's column of weights. Found automatically when clear."
    )
    dissolve: bool = _areas(
        "Join polygons with one ID",
        None,
        "Make one area of polygons that share an ID, though their other codes differ.",
        False,
    )
    regions: str | None = _areas(
        "Regions",
        "COL",
        "Each area's district, from the table or the boundaries. For Census IDs, also county or tract.",
    )
    merge_small: bool = _areas(
        "Merge small areas", None, "Join neighbours before the analysis until no count is small.", False
    )
    merge_on: Literal["cases", "expected"] = _areas(
        "Merge on",
        None,
        "The counts that must not be small. Merging on expected cases spares the tests.",
        "cases",
    )

    period: str | None = _time(
        "Period", "COL", "The column of years, school years, quarters, months, weeks or dates."
    )
    every: str | None = _time(
        "Every",
        "year|quarter|month|week|day|5years",
        "Puts dates into periods. Several years are counted back from the latest.",
    )
    as_period: str | None = _time(
        "This table's period", "LABEL", "For a table that is all one period, and has no column that says so."
    )
    cumulative: Literal["yes", "no"] | None = _time(
        "Running totals", None, "Whether each count includes those of all earlier dates."
    )

    period_labels: Literal["years", "school-years", "quarter", "month", "week"] | None = _time(
        "Labels count", None, "What the 12 in a label such as 2011-12 or 201112 stands for."
    )
    weeks: Literal["iso", "mmwr"] | None = _time(
        "Numbered weeks", None, "ISO weeks start on a Monday, and MMWR or epidemiological weeks on a Sunday."
    )
    covariates: tuple[str, ...] = _adjusting(
        "Covariates", "COLS", "Columns to adjust for, from the table, the area data or the boundaries.", ()
    )
    standard: str | None = _adjusting(
        "Standard",
        "map|us2000|who2000|esp2013|FILE",
        "The mix of people that rates are standardised to. Otherwise the whole map's own.",
    )
    reference_per: float | None = _adjusting(
        "Reference rates are per",
        "N",
        "1 for rates per person, or 100000. Taken from the heading if it says.",
        gt=0,
    )
    reference_span: Literal["year", "period"] | None = _adjusting(
        "Reference rates are for a",
        None,
        "Yearly rates are multiplied by a period's length. Choose period for person-years or a prevalence.",
    )
    case_years: float | None = _adjusting(
        "Years of cases",
        "N",
        "With yearly reference rates: the years that an undated table covers.",
        gt=0,
    )
    categorical: tuple[str, ...] = _adjusting(
        "Categorical", "COLS", "Covariates whose numbers are category codes.", ()
    )
    continuous: tuple[str, ...] = _adjusting(
        "Continuous", "COLS", "Covariates whose numbers are quantities.", ()
    )
    reference: tuple[str, ...] = _adjusting(
        "Reference levels", "COL=LEVEL", "Such as sex=female. Otherwise the first.", ()
    )

    deprivation: str | None = _gaps(
        "Deprivation",
        "COL",
        "An area's score, higher where more deprived, from the table, the area data or the boundaries.",
    )
    deprivation_groups: Literal["5", "10"] = _gaps(
        "Deprivation groups", None, "Compares fifths or tenths of the population.", "5"
    )
    deprivation_reversed: bool = _gaps(
        "Lower is more deprived", None, "For a score such as income, or a rank from the most deprived.", False
    )
    by: str | None = _gaps(
        "By", "COL", "Compares the levels of a column, such as sex or race, with its reference level."
    )

    where: tuple[str, ...] = _rows(
        "Filters", "FILTER", "Keep only some rows: year=2012, payer!=self, age>=5 or year=2012|2013.", ()
    )
    roles: tuple[str, ...] = _rows(
        "Roles",
        "COL=ROLE",
        "Why a column's rows repeat: stratum, total, period, version, status, measure or ignored. "
        "Levels may follow, as in sex=total:T or state=status:confirmed|probable.",
        (),
    )
    absent: Literal["zero", "missing"] | None = _rows(
        "Absent rows", None, "Whether people with no row in a table of cases had none, or are not reported."
    )
    sum_over: tuple[str, ...] = _rows(
        "Add up",
        "COLS",
        "Columns whose levels are all different people, so that their rows are added up.",
        (),
    )
    same_people: tuple[str, ...] = _rows(
        "Same people",
        "COLS",
        "Columns whose levels share one total: cases are added up, and it counts once.",
        (),
    )
    repeats: Literal["keep", "drop"] | None = _rows(
        "Repeated rows", None, "Whether a row that repeats another row, or a patient, counts again."
    )
    suppressed: str | None = _rows(
        "Suppressed counts",
        "LOW-HIGH",
        "The bounds of a marker that states none, such as * or s. Write them as 1-10.",
    )
    keep_partial: bool = _rows(
        "Keep partly suppressed areas",
        None,
        "Leave suppressed rows out, and analyse the area's other rows. This biases its rate.",
        False,
    )

    patient_id: str | None = _patients(
        "Patient ID", "COL", "With a date, keeps each patient's latest valid measure."
    )
    date: str | None = _patients("Date measured", "COL", "The date of the measurement.")
    frequency: str | None = _patients(
        "Frequency", "COL", "How many patients each row of outcomes stands for."
    )
    blank: Literal["no", "unmeasured"] | None = _patients(
        "Blank outcome", None, "What a blank outcome means. Otherwise unmeasured."
    )

    birth_date: str | None = _children("Date of birth", "COL", "With the date measured, gives the age.")
    age: str | None = _children("Age", "COL", "The age when measured, for the growth chart.")
    age_unit: Literal["years", "months", "days"] | None = _children(
        "Age unit", None, "Taken from the column's name when it says; otherwise years."
    )
    sex: str | None = _children("Sex", "COL", "Male or female (M or F; 1 or 2), for the growth chart.")
    bmi: str | None = _children("BMI", "COL", "Body mass index, in kg/m².")
    height: str | None = _children("Height", "COL", "Height, to compute BMI.")
    body_weight: str | None = _children("Body weight", "COL", "Body weight, to compute BMI.")
    units: Literal["metric", "us", "cm-lb", "in-kg"] | None = _children(
        "Units",
        None,
        "Centimetres (or metres) and kilograms, inches and pounds, or a mix. Found automatically when clear.",
    )
    bmi_outcome: Literal["obesity", "overweight", "severe", "mean"] = _children(
        "BMI outcome",
        None,
        "What to map: obesity, overweight or above, severe obesity, or mean BMI.",
        "obesity",
    )

    weight: str | None = _weights("Weight", "COL", "Your own analysis weights. Only their ratios matter.")
    weight_by: tuple[str, ...] = _weights(
        "Weight by", "COLS", "Columns that explain who was measured. Otherwise the covariates.", ()
    )
    population_count: str | None = _weights(
        "Population count", "COL", "The population table's count column. Found automatically when clear."
    )
    trim: float | None = _weights("Trim weights", "N", "Cap weights at this multiple of their mean.", gt=1)
    unweighted: bool = _weights(
        "Unweighted", None, "Do not weight for the patients who were not measured.", False
    )
    sparsity: float = _weights(
        "Covariance sparsity",
        "N",
        "The graphical lasso's penalty on a covariance's correlations.",
        0.05,
        gt=0,
        lt=1,
    )

    sheet: str | None = _reading("Sheet", "NAME", "The workbook's sheet.")
    layer: str | None = _reading("Layer", "NAME", "The boundary file's layer.")
    crs: str | None = _reading(
        "Coordinate system", "CODE", "For boundaries that do not state one, such as EPSG:3071."
    )
    encoding: str | None = _reading(
        "Encoding", "NAME", "For text that is not Unicode or Western, such as cp1250."
    )
    decimal: Literal["point", "comma"] | None = _reading(
        "Decimal mark", None, "For when 1,234 could be read two ways."
    )
    date_order: Literal["mdy", "dmy"] | None = _reading(
        "Date order", None, "For when 01/02/2024 could be either."
    )
    date_origin: Literal["excel", "sas", "unix"] | None = _reading(
        "Day numbers",
        None,
        "For dates written as numbers: from 1900 (excel), 1960 (sas, also Stata) or 1970 (unix, also R).",
    )
    missing: tuple[str, ...] = _reading(
        "Missing codes", "CODES", "Further values that mean missing, such as -99.", ()
    )
    rename: tuple[str, ...] = _reading(
        "Renamed columns", "NEW=OLD", "Reads a column under the name that a saved recipe has for it.", ()
    )
    dash: Literal["zero", "missing"] | None = _reading(
        "Dashes", None, "What a dash stands for in a column of cases. Otherwise missing."
    )
    as_is: tuple[str, ...] = _reading(
        "Take as it is", "COLS", "Columns that hold what they were chosen as, whatever they look like.", ()
    )

    title: str | None = _labels("Title", "TEXT", "The study's title.")
    outcome_label: str | None = _labels("Outcome label", "TEXT", "What maps and reports call the outcome.")
