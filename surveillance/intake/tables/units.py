"""Measurements written with their units: 140.2 cm, 4 ft 7 in, 65 lb 4 oz or 10 y 3 mo."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from surveillance.intake.tables.columns import Column, fold
from surveillance.intake.tables.numerals import read_numbers


class Unit(NamedTuple):
    name: str
    spellings: str
    size: float  # in the first unit of its kind


LENGTHS = (
    Unit("centimetres", r"cms?|centimet(?:er|re)s?", 1),
    Unit("metres", r"m|met(?:er|re)s?", 100),
    Unit("millimetres", r"mm", 0.1),
    Unit("inches", r"ins?|inch(?:es)?|\"|''|”|′′", 2.54),
    Unit("feet", r"ft|feet|foot|'|′", 30.48),
)
MASSES = (
    Unit("kilograms", r"kgs?|kilo(?:gram)?s?", 1),
    Unit("grams", r"g|gm|grams?", 0.001),
    Unit("pounds", r"lbs?|pounds?|#", 0.45359237),
    Unit("ounces", r"ozs?|ounces?", 0.45359237 / 16),
)
AGES = (
    Unit("months", r"m|mos?|mths?|months?", 1),
    Unit("years", r"y|yo|y\.o|yrs?|years?", 12),
    Unit("weeks", r"wks?|weeks?", 7 / 30.4375),
    Unit("days", r"d|days?", 1 / 30.4375),
)
_NUMBER = r"\d+(?:[.,]\d+)*"


class Measured(NamedTuple):
    """Per row: the number, and the size of its unit, which is NaN where the cell names none."""

    values: np.ndarray
    unit: np.ndarray


def read_measured(column: Column, units: tuple[Unit, ...]) -> Measured:
    """A value in two units, such as feet and inches, is given in the smaller."""
    name = "|".join(unit.spellings for unit in units)
    form = re.compile(rf"({_NUMBER}) ?({name})\.?(?:,? ?({_NUMBER}) ?({name})?\.?)?(?: old)?")
    texts, size = column.texts.to_numpy(object, copy=True), np.full(len(column.texts), np.nan)
    larger = np.zeros(len(texts))
    for j in np.flatnonzero(column.matches(r"\d.*[^\d.,].*")):
        if not (found := form.fullmatch(fold(texts[j]))):
            continue
        first, last = (unit_called(word, units) for word in (found[2], found[4] or "in"))
        assert first
        if not found[3]:
            texts[j], size[j] = found[1], first.size
        elif last and last.size < first.size and found[1].isdecimal() and (found[4] or first.name == "feet"):
            texts[j], size[j] = found[3], last.size
            larger[j] = round(float(found[1]) * first.size / last.size, 6)
    values = read_numbers(replace(column, texts=pd.Series(texts, dtype="str")), units=False)[0]
    return Measured(values + column.spread(larger), column.spread(size))


def unit_called(word: str, units: tuple[Unit, ...]) -> Unit | None:
    return next((unit for unit in units if re.fullmatch(unit.spellings, word)), None)


def unit_in_name(name: str, units: tuple[Unit, ...]) -> Unit | None:
    """The unit that ends a heading such as `Weight (lb)`, `height_in_cm` or `HtIn`."""
    words = re.findall(r"[a-z]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    return unit_called(words[-1], units) if len(words) > 1 else None
