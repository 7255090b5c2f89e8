"""Every choice about an export. The dialog and the command line's flags both come from this model."""

import re
from collections.abc import Mapping
from typing import Any, Literal, Self, get_args

from pydantic import Field, field_validator

from surveillance.disclosure.reliability import THRESHOLD
from surveillance.errors import InputError
from surveillance.inquiry import Inquiry
from surveillance.layers import LAYERS
from surveillance.publish.maps import classes as map_classes
from surveillance.publish.maps.breaks import BREAKS, FEWEST_CLASSES, MOST_CLASSES, check_breaks
from surveillance.publish.maps.frames import Style
from surveillance.wording import PER
from surveillance.wording.priorities import MOST_PRIORITIES, PRIORITY_COUNT

Format = Literal["svg", "pdf", "xlsx", "gpkg", "geojson", "html", "atlas", "bundle", "all"]
FORMATS: tuple[str, ...] = get_args(Format)[:-1]
LARGEST_THRESHOLD = 1000
MOST_MAPS = 9

_CHOICES: dict[str, Any] = {"map_layer": LAYERS, "palette": map_classes.PALETTES, "per": PER}
_FILES, _MAP, _WORDS = "what to write, and for whom", "the map", "the words on the map"


def _option(group: str, metavar: str, default: Any, title: str, description: str, **bounds: Any) -> Any:
    extra: dict[str, Any] = {"group": group} | ({"metavar": metavar} if metavar else {})
    return Field(default, title=title, description=description, json_schema_extra=extra, **bounds)


class ExportOptions(Inquiry):
    audience: Literal["public", "internal"] = _option(
        _FILES,
        "public|internal",
        "public",
        "Audience",
        "Public files withhold small counts. Internal files hold everything, and say so.",
    )
    threshold: int = _option(
        _FILES,
        "N",
        THRESHOLD,
        "Largest count to withhold",
        "Public files neither show nor give away a count from 1 to this.",
        ge=1,
        le=LARGEST_THRESHOLD,
    )
    formats: tuple[Format, ...] = _option(
        _FILES,
        "LIST",
        (),
        "Further formats",
        f"What to write beside the CSV tables, summary.json and map.png: {', '.join(FORMATS)}, or all. "
        "The bundle is for the internal audience only.",
    )
    step: int | None = _option(
        _FILES,
        "N",
        None,
        "Step",
        "The fit to export, as a row of path.csv counted from 0. By default, the selected one.",
        ge=0,
    )
    region: str | None = _option(
        _FILES,
        "NAME",
        None,
        "Region",
        "Export one region's maps, tables and report from the whole map's fit.",
    )
    region_reports: bool = _option(
        _FILES, "", False, "A report for every region", "Also write report-NAME.html for each region."
    )
    per: int | None = _option(
        _FILES,
        "|".join(map(str, PER)),
        None,
        "Rates per",
        "The unit on maps, reports and workbooks. By default it suits the data. CSV files keep proportions.",
    )
    above: float | None = _option(
        _FILES,
        "RATE",
        None,
        "Threshold or target",
        "Give the chance that each actual rate is above this, in the legend's unit, as in 20 for 20%. "
        "By default, the whole map's rate.",
        allow_inf_nan=False,
    )
    priority_by: Literal["rate", "affected"] = _option(
        _FILES,
        "rate|affected",
        "rate",
        "Priority places by",
        "The report lists the places with the highest actual rate, or with the most people affected.",
    )
    priority_count: int = _option(
        _FILES,
        "N",
        PRIORITY_COUNT,
        "Priority places",
        "How many places that list has.",
        ge=1,
        le=MOST_PRIORITIES,
    )
    map_title: str | None = _option(
        _WORDS, "TEXT", None, "Title", "The map's title. By default, the study's.", max_length=200
    )
    legend_title: str | None = _option(
        _WORDS, "TEXT", None, "Legend title", "By default, the name of the layer.", max_length=80
    )
    source: str | None = _option(
        _WORDS,
        "TEXT",
        None,
        "Source line",
        "Where the data come from, printed under the map. By default, the study's credit.",
        max_length=500,
    )
    note: str | None = _option(
        _WORDS, "TEXT", None, "Method note", "Printed under the map. By default, the method.", max_length=500
    )
    scale_bar: bool = _option(_MAP, "", True, "Scale bar", "Draw a scale bar in kilometres and miles.")
    labels: bool = _option(
        _MAP, "", True, "Place names", "Name the regions and areas that there is room for."
    )
    inset: bool = _option(
        _MAP, "", True, "Insets of cities", "Enlarge places where areas are too small to see."
    )
    map_layer: str | None = _option(
        _MAP,
        "LAYER",
        None,
        "Layer",
        "What the map shows, such as trend, estimate, crude or versus. By default, the method's choice.",
    )
    map_period: str | None = _option(
        _MAP, "PERIOD", None, "Period", "The period to map, as periods.csv names it. By default, the latest."
    )
    extent: tuple[float, float, float, float] | None = _option(
        _MAP, "W,S,E,N", None, "Extent", "The part of the map to draw, in degrees: west, south, east, north."
    )
    palette: str = _option(
        _MAP,
        "NAME",
        map_classes.DEFAULT_PALETTE,
        "Palette",
        f"The map's colours: {', '.join(map_classes.PALETTES)}.",
    )
    breaks: str = _option(
        _MAP,
        "RULE|LIST",
        map_classes.DEFAULT_BREAKS,
        "Class breaks",
        f"How values are classed: {', '.join(BREAKS)}, or breaks in the legend's unit, as in 10,15,20.",
    )
    classes: int = _option(
        _MAP,
        "N",
        map_classes.DEFAULT_CLASSES,
        "Classes",
        "How many colours the legend has.",
        ge=FEWEST_CLASSES,
        le=MOST_CLASSES,
    )
    one_scale: bool = _option(
        _MAP,
        "",
        False,
        "One scale for all periods",
        "Choose classes that suit every period, and not only the one that is mapped.",
    )
    panel: int | None = _option(
        _MAP,
        "N",
        None,
        "Panel of penalties",
        "Also write panel.png, with this many maps along the first penalty.",
        ge=2,
        le=MOST_MAPS,
    )
    panel_methods: tuple[str, ...] = _option(
        _MAP,
        "LIST",
        (),
        "Panel of methods",
        "Also fit these methods with their default settings, and draw them in panel.png.",
        max_length=MOST_MAPS - 1,
    )

    @property
    def style(self) -> Style:
        return Style(self.palette, self.breaks, self.classes, self.one_scale)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        options = super().of(values)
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

    @field_validator("formats", "panel_methods", "extent", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return value.lower().replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("region", "map_period", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator("breaks", mode="before")
    @classmethod
    def _breaks(cls, value: Any) -> str:
        return check_breaks(",".join(map(str, value)) if isinstance(value, list | tuple) else str(value))

    @field_validator("extent")
    @classmethod
    def _box(cls, box: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if box and not (-540 <= box[0] < box[2] <= 540 and -90 <= box[1] < box[3] <= 90):
            raise ValueError("Give west, south, east and north in degrees, such as -89.6,42.9,-89.2,43.2")
        return box

    @field_validator(*_CHOICES)
    @classmethod
    def _known(cls, value: Any, info: Any) -> Any:
        choices = _CHOICES[info.field_name]
        if value is not None and value not in choices:
            raise ValueError(f"'{value}' is not one of: {', '.join(map(str, choices))}")
        return value


def printable(text: object) -> str:
    """Text without the control characters that XML and fonts refuse."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]+", " ", str(text))
