"""Files -> Study. `preview` looks at the files and guesses a `Recipe`; `load_study` follows one."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surveillance.intake.guessing import Preview, preview
    from surveillance.intake.loading import load_study
    from surveillance.intake.matching.diagnosis import NoMatch
    from surveillance.intake.recipe import Recipe

__all__ = ["NoMatch", "Preview", "Recipe", "load_study", "preview"]

_HOMES = {
    "NoMatch": "matching.diagnosis",
    "Preview": "guessing",
    "Recipe": "recipe",
    "load_study": "loading",
    "preview": "guessing",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the limits and the recipe can be had without the file readers."""
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
