"""The files in pages/, from which the atlas, profiles, the digest and an inquiry's letter are made."""

from functools import cache
from importlib.resources import files
from typing import Any

import jinja2


@cache
def page_file(name: str) -> str:
    return files(__package__).joinpath("pages", name).read_text(encoding="utf-8")


def render(name: str, **values: Any) -> str:
    """Every value is escaped, unless the template marks it `safe`."""
    return _environment().get_template(name).render(values)


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FunctionLoader(page_file),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
