"""An Inquiry: the place and the time that someone has asked about. It knows no study."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from surveillance.errors import InputError

MOST_RINGS = 6


def _option(metavar: str, default: Any, title: str, description: str, **bounds: Any) -> Any:
    extra: dict[str, Any] = {"group": "an inquiry about a place", "metavar": metavar}
    return Field(default, title=title, description=description, json_schema_extra=extra, **bounds)


class Inquiry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    place: tuple[str, ...] = _option(
        "LIST",
        (),
        "Areas",
        "IDs or names of the areas or regions that were asked about. Writes inquiry.html and inquiry.csv. "
        "Separate them with commas, or with semicolons if a name has a comma.",
    )
    near: tuple[float, float] | None = _option(
        "LON,LAT", None, "Point", "Ask about the areas around this point instead."
    )
    rings: tuple[float, ...] = _option(
        "KM,KM",
        (),
        "Rings",
        "The outer edge of each ring around the point. An area is in the ring that holds its centre.",
        max_length=MOST_RINGS,
    )
    place_name: str | None = _option(
        "TEXT", None, "Name", "What to call the place. By default, its areas' names.", max_length=120
    )
    from_period: str | None = _option(
        "PERIOD", None, "First period", "The first period that was asked about."
    )
    to_period: str | None = _option("PERIOD", None, "Last period", "The last period that was asked about.")
    expected_from: Literal["reference", "map"] | None = _option(
        "reference|map",
        None,
        "Expected cases from",
        "By default the study's own expected cases if it has any, and otherwise the whole map's rates.",
    )
    question: str | None = _option(
        "TEXT", None, "The question", "What was asked, in your words.", max_length=600
    )
    comment: str | None = _option(
        "TEXT", None, "Your comment", "Your own words, to follow the answer.", max_length=3000
    )
    signature: str | None = _option(
        "TEXT", None, "From", "Who is answering, and how to reach them.", max_length=300
    )

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Check values from a user. Text is converted, and lists may be written with commas."""
        try:
            options = cls.model_validate(dict(values))
        except ValidationError as error:
            problem = error.errors()[0]
            name, reason = problem["loc"][0], problem["msg"].removeprefix("Value error, ").rstrip(".")
            if problem["type"] == "extra_forbidden":
                reason = f"The options are: {', '.join(cls.model_fields)}"
            raise InputError(f"The option '{name}' cannot be used as given. {reason}.") from None
        if options.place and options.near:
            raise InputError("Give either the areas (--place) or a point (--near), and not both.")
        if bool(options.near) != bool(options.rings):
            raise InputError("A point needs rings, and rings a point, as in --near -84.5,39.1 --rings 2,5.")
        if not options.has_place and (given := options.inquiry.model_dump(exclude_defaults=True)):
            flag = next(iter(given)).replace("_", "-")
            raise InputError(f"--{flag} is for an inquiry. Say which place with --place or --near.")
        return options

    @property
    def has_place(self) -> bool:
        return bool(self.place or self.near)

    @property
    def inquiry(self) -> "Inquiry":
        """These fields alone, where a subclass has more."""
        return Inquiry(**{name: getattr(self, name) for name in Inquiry.model_fields})

    @field_validator("place", mode="before")
    @classmethod
    def _names(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = re.split(r"[;\n\t]" if re.search(r"[;\n\t]", value.strip()) else ",", value)
            if not any(map(str.strip, value)):
                raise ValueError("Name at least one area")
        names = () if value is None else value if hasattr(value, "__iter__") else [value]
        return tuple(filter(None, (str(each).strip() for each in names)))

    @field_validator("near", "rings", mode="before")
    @classmethod
    def _numbers(cls, value: Any) -> Any:
        if isinstance(value, str):
            return value.replace(",", " ").split()
        return [value] if isinstance(value, int | float) else value

    @field_validator("near")
    @classmethod
    def _on_earth(cls, point: tuple[float, float] | None) -> tuple[float, float] | None:
        if point and not (abs(point[0]) <= 360 and abs(point[1]) <= 90):
            raise ValueError("Give the longitude and then the latitude, in degrees, such as -84.5,39.1")
        return point

    @field_validator("rings")
    @classmethod
    def _outwards(cls, rings: tuple[float, ...]) -> tuple[float, ...]:
        if any(inner >= outer for inner, outer in pairwise((0, *rings))):
            raise ValueError("Give distances in km that are above 0 and grow, such as 2,5,10")
        return rings

    @field_validator(
        "from_period", "to_period", "place_name", "question", "comment", "signature", mode="before"
    )
    @classmethod
    def _text(cls, value: Any) -> Any:
        return str(value).strip() or None if isinstance(value, int | str) else value
