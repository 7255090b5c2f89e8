"""Every choice about an export. The dialog and the command line's flags both come from this model."""

import re
from collections.abc import Mapping
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from surveillance.disclosure.reliability import THRESHOLD
from surveillance.errors import InputError
from surveillance.layers import LAYERS
from surveillance.publish.maps import classes as map_classes

Format = Literal["svg", "pdf", "xlsx", "gpkg", "geojson", "html", "bundle", "all"]
FORMATS: tuple[str, ...] = get_args(Format)[:-1]
MOST_MAPS = 9

_CHOICES: dict[str, Mapping[str, Any]] = {
    "layer": LAYERS,
    "palette": map_classes.PALETTES,
    "breaks": map_classes.BREAKS,
}


class ExportOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    audience: Literal["public", "internal"] = Field(
        "public",
        title="Audience",
        description="Public files withhold small counts. Internal files hold everything, and say so.",
    )
    threshold: int = Field(
        THRESHOLD,
        ge=1,
        le=1000,
        title="Largest count to withhold",
        description="Public files neither show nor give away a count from 1 to this.",
    )
    formats: tuple[Format, ...] = Field(
        (),
        title="Further formats",
        description=f"What to write beside the CSV tables, summary.json and map.png: {', '.join(FORMATS)}, "
        "or all. The bundle is for the internal audience only.",
    )
    step: int | None = Field(
        None,
        ge=0,
        title="Step",
        description="The fit to export, as a row of path.csv counted from 0. By default, the selected one.",
    )
    map_title: str | None = Field(
        None, max_length=200, title="Title", description="The map's title. By default, the study's."
    )
    legend_title: str | None = Field(
        None, max_length=80, title="Legend title", description="By default, the name of the layer."
    )
    source: str | None = Field(
        None,
        max_length=500,
        title="Source line",
        description="Where the data come from, printed under the map. By default, the study's credit.",
    )
    note: str | None = Field(
        None,
        max_length=500,
        title="Method note",
        description="Printed under the map. By default, the method and its penalties.",
    )
    scale_bar: bool = Field(True, title="Scale bar", description="Draw a scale bar in kilometres and miles.")
    map_layer: str | None = Field(
        None,
        title="Layer",
        description="What the map shows, such as crude, baseline or flag. By default, the method's choice.",
    )
    palette: str = Field(
        map_classes.DEFAULT_PALETTE,
        title="Palette",
        description=f"The map's colours: {', '.join(map_classes.PALETTES)}.",
    )
    breaks: str = Field(
        map_classes.DEFAULT_BREAKS,
        title="Class breaks",
        description=f"How values are classed: {', '.join(map_classes.BREAKS)}.",
    )
    classes: int = Field(
        map_classes.DEFAULT_CLASSES,
        ge=map_classes.FEWEST_CLASSES,
        le=map_classes.MOST_CLASSES,
        title="Classes",
        description="How many colours the legend has.",
    )
    panel: int | None = Field(
        None,
        ge=2,
        le=MOST_MAPS,
        title="Panel of penalties",
        description="Also write panel.png, with this many maps along the first penalty.",
    )
    panel_methods: tuple[str, ...] = Field(
        (),
        max_length=MOST_MAPS - 1,
        title="Panel of methods",
        description="Also fit these methods with their default settings, and draw them in panel.png.",
    )

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "ExportOptions":
        """Check values from a user. Text is converted, and lists may be written with commas."""
        try:
            options = cls.model_validate(dict(values))
        except ValidationError as error:
            problem = error.errors()[0]
            name, reason = problem["loc"][0], problem["msg"].removeprefix("Value error, ").rstrip(".")
            if problem["type"] == "extra_forbidden":
                reason = f"The options are: {', '.join(cls.model_fields)}"
            raise InputError(f"The export option '{name}' cannot be used as given. {reason}.") from None
        if "bundle" in options.formats and options.audience == "public":
            raise InputError(
                "A bundle holds unsuppressed counts, so it cannot be public. Choose the internal audience."
            )
        return options

    def wants(self, name: str) -> bool:
        """Whether a format was asked for. `all` leaves the bundle out of a public export."""
        return name in self.formats or (
            "all" in self.formats and (name != "bundle" or self.audience == "internal")
        )

    @field_validator("formats", "panel_methods", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return value.lower().replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("map_layer", "palette", "breaks")
    @classmethod
    def _known(cls, value: str | None, info: Any) -> str | None:
        choices = _CHOICES[info.field_name.removeprefix("map_")]
        if value is not None and value not in choices:
            raise ValueError(f"'{value}' is not one of: {', '.join(choices)}")
        return value


def printable(text: object) -> str:
    """Text without the control characters that XML and fonts refuse."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]+", " ", str(text))
