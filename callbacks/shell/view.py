"""What the analyst is looking at. assets/view.js holds it, and copies it to the address and to these stores:

view          all of it
view-result   for panels that describe a whole result
view-running  for those that follow a fit
view-step     for those that follow the sliders
view-place    for those that write rates
view-period   for those that follow time
view-priority for the list of priority places
view-inquiry  for an inquiry while it is open, and view-inquiry-form for the same without its place

A callback changes the view by sending the changed fields to `view-change`.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from dash import Dash, Input, State, dcc
from dash.exceptions import PreventUpdate
from pydantic import BaseModel, Field, ValidationError, ValidatorFunctionWrapHandler, field_validator
from pydantic_core import PydanticUseDefault

from callbacks.shell import session
from callbacks.shell.scene import Fit, Scene
from surveillance.disclosure.control import for_audience, step_for
from surveillance.disclosure.reliability import THRESHOLD
from surveillance.layers import LAYERS
from surveillance.publish.maps import classes as map_classes
from surveillance.publish.maps.breaks import BREAKS, FEWEST_CLASSES, MOST_CLASSES, check_breaks
from surveillance.publish.maps.frames import Style, shown_period
from surveillance.publish.options import LARGEST_THRESHOLD
from surveillance.result import Result, Step
from surveillance.study import Study
from surveillance.wording import PER, Shown, Terms
from surveillance.wording.priorities import MOST_PRIORITIES, PRIORITY_COUNT

FOLLOWED = ("view-result", "view-running", "view-step", "view-place", "view-period", "view-priority")
STORES = ("view", *FOLLOWED, "view-inquiry", "view-inquiry-form", "view-change", "open-request", "selection")
Data = dict[str, Any] | None


class Pin(BaseModel):
    job: str
    step: int | None = None
    period: int | None = Field(None, ge=0)  # without one, it follows the slider


class View(BaseModel):
    """`job` is a finished analysis and `running` one that is to replace it. No `step` means the best one.

    public: show the fits as they would be published, at this `threshold`. Steps are still the analyst's.
    against: another indicator of the project, by its study's ID.
    breaks_unit: what breaks given by hand were meant for. area: the selected row of the study's areas.
    alert: the number of the alert whose curve is drawn.
    extent: west, south, east and north, where the map is zoomed in.
    inquiry: whether its card is open. It is about `place`, the `packed` rows of areas, or else about `rings`
        around `near`. Those two are as typed, so that the card can say what is wrong with them.
    """

    study: str = ""
    job: str | None = None
    running: str | None = None
    step: int | None = None
    criterion: str | None = None
    layer: str | None = None
    palette: str = Field(map_classes.DEFAULT_PALETTE, pattern=f"^({'|'.join(map_classes.PALETTES)})$")
    breaks: str = map_classes.DEFAULT_BREAKS
    classes: int = Field(map_classes.DEFAULT_CLASSES, ge=FEWEST_CLASSES, le=MOST_CLASSES)
    breaks_unit: str | None = None
    one_scale: bool = False
    per: int | None = None
    period: int | None = Field(None, ge=0)
    region: str | None = None
    pinned: Pin | None = None
    difference: bool = False
    against: str | None = None
    above: float | None = Field(None, allow_inf_nan=False)
    priority_by: Literal["rate", "affected"] = "rate"
    priority_count: int = Field(PRIORITY_COUNT, ge=1, le=MOST_PRIORITIES)
    public: bool = False
    threshold: int = Field(THRESHOLD, ge=1, le=LARGEST_THRESHOLD)
    area: int | None = Field(None, ge=0)
    alert: int | None = Field(None, ge=1)
    extent: str | None = Field(None, pattern=r"^-?\d+(\.\d+)?(,-?\d+(\.\d+)?){3}$")
    inquiry: bool = False
    place: str | None = None
    near: str | None = None
    rings: str | None = None
    from_period: str | None = None
    to_period: str | None = None
    expected_from: Literal["reference", "map"] | None = None

    _check_breaks = field_validator("breaks")(check_breaks)

    @field_validator("per")
    @classmethod
    def _check_per(cls, per: int | None) -> int | None:
        return per if per in PER else None

    @field_validator("*", mode="wrap")
    @classmethod
    def _forgive(cls, value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """An address that was cut short or edited still opens, with defaults for the damaged parts."""
        with suppress(ValidationError):
            return check(value)
        raise PydanticUseDefault

    @classmethod
    def of(cls, data: Data) -> View:
        """The view in a store. Until a study is open, a callback has nothing to do."""
        if not data or not data.get("study"):
            raise PreventUpdate
        return cls.model_validate(data)

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> View:
        pinned = {
            "job": query.get("pinned"),
            "step": query.get("pinned_step"),
            "period": query.get("pinned_period"),
        }
        return cls.model_validate({**query, "pinned": pinned})

    def internal(self) -> View:
        """For the controls, which move along the analyst's own fit."""
        return self.model_copy(update={"public": False})

    def fit(self) -> Fit:
        """The fit on the main map. Until the first one finishes, that is the data alone."""
        return self._seen(self.own(), self.step if self.job else 0)

    def own(self) -> Result:
        """The analyst's own result behind the main map, ready for this view's audience."""
        if self.job:
            return self.result(self.job)
        study = session.open_study(self.study)
        rows = np.flatnonzero(study.observed["crude"].notna())
        result = Result(study, rows, (Step({}, {}, {}),), main_layer="crude")
        return session.publishable(self.study, result, self.threshold if self.public else None)

    def result(self, job: str) -> Result:
        """The analyst's own, ready for this view's audience."""
        result = session.open_result(self.study, job)
        return session.publishable(self.study, result, self.threshold if self.public else None)

    def fits(self) -> list[Fit]:
        """The main fit, then the one beside it if there is one: the pinned fit or the method's own."""
        main = self.fit()
        if self.pinned:
            return [main, self._seen(self.result(self.pinned.job), self.pinned.step)]
        return [main] if main.result.beside is None else [main, Fit(main.result, main.result.beside)]

    def period_of(self, fit: Fit) -> int | None:
        return shown_period(Scene(fit).terms, self.period)

    def scene(self) -> Scene:
        return self.scenes([self.fit()])[0]

    def scenes(self, fits: list[Fit], layer: str = "crude") -> list[Scene]:
        """Each of `fits` in its period, if `layer` changes with time."""
        pinned = self.period if self.pinned is None or self.pinned.period is None else self.pinned.period
        scenes = [Scene(fit, None, self.per, self.above) for fit in fits]
        return [
            replace(scene, period=shown_period(scene.terms, period)) if scene.follows(layer) else scene
            for scene, period in zip(scenes, (self.period, pinned), strict=False)
        ]

    def style(self, layer: str, terms: Terms) -> Style:
        fits = self.breaks in BREAKS or self.breaks_unit in (None, unit_of(layer, terms))
        breaks = self.breaks if fits else map_classes.DEFAULT_BREAKS
        return Style(self.palette, breaks, self.classes, self.one_scale)

    def shown(self, fit: Fit) -> Shown:
        return Shown.of(*fit, self.per, self.above)

    def told(self) -> Shown:
        """What the headline tells of: the period on the map."""
        shown, scene = self.shown(self.fit()), self.scene()
        if scene.is_latest or scene.period is None or not scene.terms.has_series:
            return shown
        then = {name: scene.layer(name) for name in scene.layers if scene.follows(name)}
        return shown.until(scene.period, then, scene.status)

    @property
    def scope(self) -> str:
        """For a panel that keeps to the chosen region."""
        return f"In {self.region} only." if self.region else ""

    def inside(self, study: Study) -> np.ndarray:
        """Per area: whether it is in the chosen region, or there is no such region."""
        chosen = study.areas["region"].eq(self.region).to_numpy() if "region" in study.areas else None
        return chosen if chosen is not None and chosen.any() else np.ones(len(study.areas), bool)

    def _seen(self, result: Result, step: int | None) -> Fit:
        audience = ("public" if self.public else "internal", self.threshold)
        return Fit.at(for_audience(result, *audience), step_for(*Fit.at(result, step), *audience))


def unit_of(layer: str, terms: Terms) -> str:
    """Two layers can share breaks if this is the same for both."""
    return f"{LAYERS[layer].scale} {terms.unit(layer).factor:g}"


def layout() -> list[dcc.Store]:
    return [dcc.Store(name) for name in STORES]


def register(app: Dash) -> None:
    on_change(app, Input("view-change", "data"), "prevalens.view.change(value)")


def on_change(app: Dash, source: Input, script: str, *state: State, at_start: bool = False) -> None:
    """Run a line of JavaScript in the browser. It sees the source as `value`, and may see one `state`."""
    function = f"(value, state) => {{ {script}; }}"
    app.clientside_callback(function, source, *state, prevent_initial_call=not at_start)
