"""What reading a table found out about its rows: why they repeat, and which of them are totals."""

from typing import Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, model_validator

Role = Literal["stratum", "total", "period", "version", "status", "measure", "ignored"]
ROLES: tuple[Role, ...] = get_args(Role)
TableName = Literal["data", "denominators", "population", "area_data"]
Level = tuple[str, ...]  # a label for each of a set of columns


class _Finding(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class ColumnRole(_Finding):
    """What the levels of a column that tells a cell's rows apart are to each other.

    named: the levels that are totals, the statuses that count, or the versions from oldest to newest.
    levels: those that the table had, where a later table should have the same.
    assumed: nothing in the files showed the role, and the analyst did not give it.
    """

    column: str
    role: Role
    table: TableName = "data"
    named: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    assumed: bool = False


class Totals(_Finding):
    """The sets of the `columns`' levels that each count everybody once, as positions in `levels`.

    breakdowns, coarser: the finest sets, and those with a subtotal or total. wholes: each holds everybody.
    """

    table: TableName = "data"
    columns: tuple[str, ...]
    levels: tuple[Level, ...]
    breakdowns: tuple[tuple[int, ...], ...]
    coarser: tuple[tuple[int, ...], ...] = ()
    wholes: tuple[int, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        places = {*self.wholes, *(place for cover in self.breakdowns + self.coarser for place in cover)}
        if not (self.columns and self.breakdowns and places <= set(range(len(self.levels)))):
            raise ValueError("it needs columns, and breakdowns that are positions among its levels")
        if len(set(self.columns)) < len(self.columns) or any(
            len(each) != len(self.columns) for each in self.levels
        ):
            raise ValueError("each level needs one label for each column")
        return self


class KeptRates(_Finding):
    """The table of reference rates, as text."""

    file: str
    columns: tuple[str, ...]
    rows: tuple[Level, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.rows or any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError("it needs rows, each with one entry for each column")
        return self


class Findings(_Finding):
    """With these beside its options, a recipe reads a later table without guessing.

    repeats: by table, what became of rows that no column tells apart. `largest` rows were their totals.
    uncovered: areas that the table does not cover, whose lack of a row is no zero.
    patient_rows: whether each row was a person. body_units: of heights and weights that state none, or "".
    """

    roles: tuple[ColumnRole, ...] = ()
    totals: tuple[Totals, ...] = ()
    repeats: dict[TableName, tuple[Literal["added", "dropped", "largest"], ...]] = {}
    uncovered: tuple[str, ...] = ()
    patient_rows: bool | None = None
    body_units: tuple[str, str] = ("", "")
    reference_rates: KeptRates | None = None
