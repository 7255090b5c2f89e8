"""Children's heights in centimetres and weights in kilograms, from whatever units a record uses."""

from itertools import product

import numpy as np

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.recipe import Recipe, option
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.units import LENGTHS, MASSES, Measured, Unit, read_measured, unit_in_name
from surveillance.notices import note, warning

CM, METRES, MM, INCHES, _ = LENGTHS
KG, GRAMS, POUNDS, OUNCES = MASSES
SYSTEMS = {
    "metric": ((CM, MM), (KG, GRAMS)),
    "us": ((INCHES,), (POUNDS, OUNCES)),
    "cm-lb": ((CM, MM), (POUNDS, OUNCES)),
    "in-kg": ((INCHES,), (KG, GRAMS)),
}
_SAMPLE_ROWS = 20_000
_FEWEST_TO_JUDGE = 10  # the median of fewer children may well be no typical child's

Units = tuple[Unit, Unit]


def read_body(
    heights: Column, weights: Column, is_child: np.ndarray, recipe: Recipe, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """A unit in the cell comes first, then the recipe's, then the headings, then the values."""
    height, weight = read_measured(heights, LENGTHS), read_measured(weights, MASSES)
    rows = np.flatnonzero(is_child & (height.values > 0) & (weight.values > 0))
    rows = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    sample = [Measured(*(part[rows] for part in measured)) for measured in (height, weight)]
    fitting = {
        name: pair
        for name, units in SYSTEMS.items()
        for pair in product(*units)
        if _fits(sample[0], sample[1], *pair)
    }
    is_bare = [bool(np.isnan(own.unit).any()) for own in sample]
    place = f"{heights.file}, columns '{heights.name}' and '{weights.name}'"
    if not recipe.units and (saved := _saved_units(recipe)):
        system, units = next((each for each in saved if _fits(sample[0], sample[1], *each[1])), saved[0])
        if fitting and not _fits(sample[0], sample[1], *units):
            _doubt(place, {system: units} | fitting, units, len(rows), report)
    elif recipe.units:
        units = fitting.get(recipe.units, (SYSTEMS[recipe.units][0][0], SYSTEMS[recipe.units][1][0]))
    else:
        named = (unit_in_name(heights.heading, LENGTHS), unit_in_name(weights.heading, MASSES))
        is_said = all(unit or not bare for unit, bare in zip(named, is_bare, strict=True))
        units = _guess(place, fitting, is_said) if len(rows) else (CM, KG)
    report.body_units = (units[0].name * is_bare[0], units[1].name * is_bare[1])
    words = [name or "the units written" for name in report.body_units]
    said = "Heights were read in {height}, and weights in {weight}."
    report.add(note("body-units", said, height=words[0], weight=words[1]))
    return _converted(height, units[0]), _converted(weight, units[1])


def _saved_units(recipe: Recipe) -> list[tuple[str, Units]]:
    """The pairs of units, with their systems, that agree with those in which the earlier table was read."""
    if not recipe.findings or not any(names := recipe.findings.body_units):
        return []
    return [
        (system, (length, mass))
        for system, units in SYSTEMS.items()
        for length, mass in product(*units)
        if names[0] in ("", length.name) and names[1] in ("", mass.name)
    ]


def _guess(place: str, fitting: dict[str, Units], is_said: bool) -> Units:
    """Units of two systems are rare, and may be a sign of a mistake, so the file must say so of both."""
    if likely := [name for name in fitting if is_said or name in ("metric", "us")]:
        return fitting[likely[0]]
    message = (
        f"{place}: these fit neither centimetres and kilograms nor inches and pounds. Convert them, or "
        f"choose the {option('units')}."
    )
    raise Question(message, answers=_answers(fitting)) if fitting else InputError(message, options=["units"])


def _doubt(place: str, choices: dict[str, Units], saved: Units, children: int, report: Report) -> None:
    """The values fit other units than the recipe's."""
    names = f"{saved[0].name} and {saved[1].name}"
    if children >= _FEWEST_TO_JUDGE:
        raise Question(
            f"{place}: these no longer fit the recipe's {names}. Convert them, or choose the "
            f"{option('units')}.",
            answers=_answers(choices),
        )
    template = "{place} were read in the recipe's {units}, though others fit better. [advice] Check them."
    report.add(warning("units-doubtful", template, place=place, units=names))


def _answers(choices: dict[str, Units]) -> list[Answer]:
    return [
        Answer(f"{h.name} and {w.name}".capitalize(), {"units": name}) for name, (h, w) in choices.items()
    ]


def body_mass_index(centimetres: np.ndarray, kilograms: np.ndarray) -> np.ndarray:
    """0, which is implausible, where either is not above zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((centimetres <= 0) | (kilograms <= 0), 0, kilograms / (centimetres / 100) ** 2)


def _converted(measured: Measured, unit: Unit) -> np.ndarray:
    size = np.where((unit == CM) & (measured.values < 3), METRES.size, unit.size)
    return measured.values * np.where(np.isnan(measured.unit), size, measured.unit)


def _fits(height: Measured, weight: Measured, length: Unit, mass: Unit) -> bool:
    """Whether the typical child has a child's height and BMI. At most one pair of units fits."""
    centimetres, kilograms = _converted(height, length), _converted(weight, mass)
    if not len(centimetres) or not 78 <= np.median(centimetres) < 198:
        return False
    return bool(12 < np.median(body_mass_index(centimetres, kilograms)) < 32)
