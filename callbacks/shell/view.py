"""What the analyst is looking at. assets/view.js holds it, and copies it to the address and to these stores:

view          all of it
view-result   study, job                  for panels that describe a whole result
view-running  study, job, running         for those that follow a fit
view-step     study, job, step, pinned    for those that follow the sliders

A callback changes the view by sending the changed fields to `view-change`.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from dash import Dash, Input, State, dcc
from dash.exceptions import PreventUpdate
from pydantic import BaseModel, Field, ValidationError, ValidatorFunctionWrapHandler, field_validator
from pydantic_core import PydanticUseDefault

from callbacks.shell import session
from surveillance.publish.maps import classes as map_classes
from surveillance.result import Result, Step

STORES = ("view", "view-result", "view-running", "view-step", "view-change", "open-request", "selection")
Data = dict[str, Any] | None


class Fit(NamedTuple):
    """One step of one result: what a map shows."""

    result: Result
    step: int

    @classmethod
    def at(cls, result: Result, step: int | None) -> Fit:
        return cls(result, step if step is not None and 0 <= step < len(result.steps) else result.selected)

    def has(self, layer: str) -> bool:
        return layer in self.result.step(self.step).layers

    def layer(self, name: str) -> np.ndarray:
        return self.result.layer(name, self.step)


class Pin(BaseModel):
    job: str
    step: int | None = None


class View(BaseModel):
    """`job` is a finished analysis and `running` one that is to replace it. No `step` means the best one."""

    study: str = ""
    job: str | None = None
    running: str | None = None
    step: int | None = None
    criterion: str | None = None
    layer: str | None = None
    palette: str = Field(map_classes.DEFAULT_PALETTE, pattern=f"^({'|'.join(map_classes.PALETTES)})$")
    breaks: str = Field(map_classes.DEFAULT_BREAKS, pattern=f"^({'|'.join(map_classes.BREAKS)})$")
    classes: int = Field(
        map_classes.DEFAULT_CLASSES, ge=map_classes.FEWEST_CLASSES, le=map_classes.MOST_CLASSES
    )
    pinned: Pin | None = None
    difference: bool = False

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
        pinned = {"job": query.get("pinned"), "step": query.get("pinned_step")}
        return cls.model_validate({**query, "pinned": pinned})

    def fit(self) -> Fit:
        """The fit on the main map. Until the first one finishes, that is the data alone."""
        if self.job:
            return Fit.at(session.open_result(self.study, self.job), self.step)
        study = session.open_study(self.study)
        rows = np.flatnonzero(study.observed["crude"].notna())
        return Fit(Result(study, rows, (Step({}, {}, {}),), main_layer="crude"), 0)

    def fits(self) -> list[Fit]:
        """The main fit, then the one beside it if there is one: the pinned fit or the method's own."""
        main = self.fit()
        if self.pinned:
            return [main, Fit.at(session.open_result(self.study, self.pinned.job), self.pinned.step)]
        return [main] if main.result.beside is None else [main, Fit(main.result, main.result.beside)]


def layout() -> list[dcc.Store]:
    return [dcc.Store(name) for name in STORES]


def register(app: Dash) -> None:
    on_change(app, Input("view-change", "data"), "prevalens.view.change(value)")


def on_change(app: Dash, source: Input, script: str, *state: State) -> None:
    """Run a line of JavaScript in the browser. It sees the source as `value`, and may see one `state`."""
    app.clientside_callback(f"(value, state) => {{ {script}; }}", source, *state, prevent_initial_call=True)
