"""Children's heights in centimetres and weights in kilograms, from whatever units a record uses."""

from itertools import product

import numpy as np

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.recipe import option
from surveillance.intake.report import Report
from surveillance.intake.tables.columns import Column
from surveillance.intake.tables.units import LENGTHS, MASSES, Measured, Unit, read_measured, unit_in_name
from surveillance.notices import note

CM, METRES, MM, INCHES, _ = LENGTHS
KG, GRAMS, POUNDS, OUNCES = MASSES
SYSTEMS = {
    "metric": ((CM, MM), (KG, GRAMS)),
    "us": ((INCHES,), (POUNDS, OUNCES)),
    "cm-lb": ((CM, MM), (POUNDS, OUNCES)),
    "in-kg": ((INCHES,), (KG, GRAMS)),
}
_SAMPLE_ROWS = 20_000


def read_body(
    heights: Column, weights: Column, is_child: np.ndarray, system: str | None, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """A unit in the cell comes first, then the chosen `system`, then the headings, then the values."""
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
    named = (unit_in_name(heights.name, LENGTHS), unit_in_name(weights.name, MASSES))
    # Units of two systems are rare, and may be a sign of a mistake, so the file must say so of both.
    is_said = all(unit or not np.isnan(own.unit).any() for unit, own in zip(named, sample, strict=True))
    likely = [name for name in fitting if is_said or name in ("metric", "us")]
    if system:
        units = fitting.get(system, (SYSTEMS[system][0][0], SYSTEMS[system][1][0]))
    elif likely or not len(rows):
        units = fitting[likely[0]] if likely else (CM, KG)
    else:
        message = (
            f"{heights.file}, columns '{heights.name}' and '{weights.name}': these fit neither centimetres "
            f"and kilograms nor inches and pounds. Convert them, or choose the {option('units')}."
        )
        answers = [
            Answer(f"{h.name} and {w.name}".capitalize(), {"units": name}) for name, (h, w) in fitting.items()
        ]
        raise Question(message, answers=answers) if answers else InputError(message, options=["units"])
    words = [
        "the units written" if not np.isnan(own.unit).any() else unit.name
        for unit, own in zip(units, sample, strict=True)
    ]
    said = "Heights were read in {height}, and weights in {weight}."
    report.add(note("body-units", said, height=words[0], weight=words[1]))
    return _converted(height, units[0]), _converted(weight, units[1])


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
