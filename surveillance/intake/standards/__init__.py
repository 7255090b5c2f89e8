"""A standard population -> the share that it gives each group of a study's strata."""

from surveillance.intake.standards.shares import find_standard

__all__ = ["find_standard"]
