"""Where a study came from, and what intake did to it."""

from __future__ import annotations

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, InstanceOf, computed_field, model_validator

from surveillance.notices import Notice

UNITS = ("rows", "cases", "people")
Amount = int | float
Sentence = InstanceOf[str]  # plain `str` would strip a Notice of its figures


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)

    def changed(self, **fields: Any) -> Self:
        if unknown := fields.keys() - type(self).model_fields.keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)}.")
        return self.model_copy(update=fields)


class Diagnosis(_Record):
    cause: str
    text: Sentence


class Match(_Record):
    """How the table's column `id` joined the boundaries' `area_id`. A public study leaves some fields unset.

    lost: how many of `unit` are in the rows that found no area.
    """

    id: str = ""
    area_id: str = "area_id"
    areas: int = 0
    matched: int = 0
    unmatched_ids: tuple[str, ...] = ()
    unmatched_areas: tuple[str, ...] = ()
    rows_without_id: int = 0
    lost: float = 0.0
    lost_share: float = 0.0
    unit: str = "rows"
    diagnoses: tuple[Diagnosis, ...] = ()
    can_roll_up: bool = False


class Book(_Record):
    """What became of a table's rows, cases or people. `set_aside` is by reason."""

    read: Amount
    used: Amount
    set_aside: dict[str, Amount]

    def __add__(self, other: Book) -> Book:
        reasons = self.set_aside | other.set_aside
        aside = {why: self.set_aside.get(why, 0) + other.set_aside.get(why, 0) for why in reasons}
        return Book(read=self.read + other.read, used=self.used + other.used, set_aside=aside)


class Spread(_Record):
    """Quantiles of the weights, as multiples of their mean."""

    smallest: float
    lower_quartile: float
    median: float
    upper_quartile: float
    largest: float


class Weights(_Record):
    """What weighting did. A study of means has no rates or area sizes; a public one, only the first two."""

    design_effect: float
    spread: Spread
    measured: float = 0.0
    unmeasured: float = 0.0
    effective_size: float = 0.0
    empty_strata: tuple[str, ...] = ()
    median_area_size: float | None = None
    median_area_effective_size: float | None = None
    rate_before: float | None = None
    rate_after: float | None = None


class Merging(_Record):
    """The counts that decided, and the number of areas before and after."""

    on: str
    before: int
    after: int


class About(_Record):
    """The fields from `recipe` on are empty for a study that was not read from files.

    recipe: the options chosen, as keywords of `Recipe`. resolved: with all that was guessed, to be replayed.
    patient_rows: whether each row of the table was a person, if that is known.
    cases_only: there is no denominator, and expected counts come from the cases themselves.
    reference_rates: the name of the file of outside rates that gave the expected counts, if one did.
    voronoi: the areas were drawn around points. planar: those points were on no map of the earth.
    books, denominators: by unit, for the table and for a further one that gave its denominators.
    bmi: the number of rows in each class.
    """

    title: str = "Study"
    outcome: str = "outcome"
    synthetic: bool = False
    credit: str = ""
    inputs: dict[str, dict[str, str]] = {}  # role -> {"name": file name, "sha256": hash}
    warnings: tuple[Sentence, ...] = ()
    recipe: dict[str, Any] = {}
    form: str | None = None
    patient_rows: bool | None = None
    cases_only: bool = False
    reference_rates: str = ""
    voronoi: bool = False
    planar: bool = False
    match: Match | None = None
    books: dict[str, Book] = {}
    denominators: dict[str, Book] = {}
    bmi: dict[str, int] = {}
    weights: Weights | None = None
    merging: Merging | None = None
    resolved: dict[str, Any] = {}
    notes: tuple[Sentence, ...] = ()

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings and then the notes, as data."""
        return (*map(Notice.of, self.warnings), *(Notice.of(note, "note") for note in self.notes))

    @property
    def rows_may_be_people(self) -> bool:
        return self.patient_rows is not False

    def telling(self, *notices: Notice) -> Self:
        """With further notes and warnings."""
        return self.changed(
            notes=(*self.notes, *(each for each in notices if each.severity == "note")),
            warnings=(*self.warnings, *(each for each in notices if each.severity == "warning")),
        )

    @computed_field  # type: ignore[prop-decorator]
    @property
    def intake(self) -> dict[str, Any]:
        """A copy of the fields from `recipe` on, as plain JSON: for saved studies and outside programs."""
        fields = {name: field for name, field in type(self).model_fields.items() if name not in _HEADER}
        record = {name: getattr(self, name) for name in fields if getattr(self, name) != fields[name].default}
        record |= record.pop("books", {})
        record |= {"planar": self.planar} if self.voronoi else {}
        return _plain(record | {"notes": self.notes} if record else record)

    def as_saved(self) -> dict[str, Any]:
        """Keywords that make it again. Every format has kept these."""
        return {name: getattr(self, name) for name in (*_HEADER, "intake")}

    @model_validator(mode="before")
    @classmethod
    def _from_saved(cls, given: Any) -> Any:
        if not isinstance(given, dict) or "intake" not in given:
            return given
        record = dict(given["intake"])
        return record | {"books": {unit: record[unit] for unit in UNITS if unit in record}} | given


_HEADER = ("title", "outcome", "synthetic", "credit", "inputs", "warnings")


def _plain(value: Any) -> Any:
    """Unlike `model_dump`, this leaves a Notice its figures."""
    if isinstance(value, BaseModel):
        value = {name: item for name, item in value if name in value.model_fields_set}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
