"""Fills the page's panels before it is sent, by running their callbacks on the layout itself.

In the browser each callback would cost a round trip and a render, and the first would load Dash's polyfill.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from dash import Dash, Input, Output, State, no_update
from dash.development.base_component import Component
from flask import current_app

Function = TypeVar("Function", bound=Callable[..., Any])
EXTENSION = "prevalens-ahead"


def callback(app: Dash, *links: Output | Input | State) -> Callable[[Function], Function]:
    """As `app.callback`, for a function with several outputs that `fill` runs too, without Dash's `ctx`."""

    def register(function: Function) -> Function:
        app.server.extensions.setdefault(EXTENSION, []).append((function, links))
        return app.callback(*links, prevent_initial_call=True)(function)

    return register


def fill(layout: Component, given: Mapping[tuple[str, str], Any]) -> None:
    """Set the `given` properties, and then the outputs of each callback in the order of registration."""
    parts = {str(getattr(part, "id", None)): part for part in _parts(layout)}
    for (identity, name), value in given.items():
        setattr(parts[identity], name, value)
    for function, links in current_app.extensions[EXTENSION]:
        places = {link: (parts[str(link.component_id)], link.component_property) for link in links}
        outputs = [places[link] for link in links if isinstance(link, Output)]
        arguments = [getattr(*places[link], None) for link in links if not isinstance(link, Output)]
        for place, value in zip(outputs, function(*arguments), strict=True):
            if value is not no_update:
                setattr(*place, value)


def _parts(content: Any) -> Iterator[Component]:
    for part in content if isinstance(content, list | tuple) else [content]:
        if isinstance(part, Component):
            yield part
            yield from _parts(getattr(part, "children", None))
