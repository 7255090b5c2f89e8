"""Scores for flags against the truth, and Markdown tables of Monte Carlo means."""

from collections.abc import Iterable, Sequence

import numpy as np


def mcc(found: np.ndarray, true: np.ndarray) -> float:
    """Matthews' correlation; 0 where either side is constant."""
    return float(np.corrcoef(found, true)[0, 1]) if found.std() and true.std() else 0.0


def rmse(found: np.ndarray, true: np.ndarray) -> float:
    return float(np.sqrt(np.mean((found - true) ** 2)))


def mean_and_error(values: Sequence[float] | np.ndarray, digits: int = 3) -> str:
    """The mean, with its Monte Carlo standard error."""
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.{digits}f}"


def print_header(*columns: str) -> None:
    print()
    print_row(columns)
    print_row(["---"] * len(columns))


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
