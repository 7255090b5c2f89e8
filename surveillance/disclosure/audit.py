"""Checks a public table as its reader would attack it: by linear programming."""

import numpy as np
import pandas as pd
from scipy import sparse

from surveillance.disclosure.pools import FEWEST_VALUES


class UnsafeTableError(RuntimeError):
    """A fault in Prevalens, and not in the data. Nothing may be published."""


def audit(hidden: pd.DataFrame, groups: pd.DataFrame) -> None:
    """Raise unless the sums leave each hidden count three values, or all that its own bounds allow.

    For each count x_i, minimise and maximise it subject to low <= x <= high and, for each group,
    low <= sum of x <= high. Members of a group with the same bounds are interchangeable, so one variable
    stands for the first of them and one for the rest. Groups share no count, so a single programme takes
    one count from every group.
    """
    kinds = hidden.groupby(["group", "low", "high"]).size().rename("members").reset_index()
    kinds = kinds[groups["areas"].to_numpy()[kinds["group"]] > 1]
    turn = kinds.groupby("group").cumcount()
    for number in np.unique(turn):
        waiting = kinds["group"].isin(kinds["group"][turn == number])
        part, chosen = kinds[waiting], (turn[waiting] == number).to_numpy()
        least, most = (_extreme(part, groups, chosen, sign) for sign in (1, -1))
        needed = np.minimum(part["high"] - part["low"], FEWEST_VALUES - 1)[chosen]
        if (most - least < needed - 1e-6).any():
            raise UnsafeTableError("The public table would give a count away, so nothing was published.")


def _extreme(kinds: pd.DataFrame, groups: pd.DataFrame, chosen: np.ndarray, sign: int) -> np.ndarray:
    from scipy.optimize import Bounds, LinearConstraint, milp

    row, used = pd.factorize(kinds["group"])
    copies = np.append(np.ones(len(kinds)), kinds["members"] - 1)
    adding = sparse.csr_array((np.ones(len(copies)), (np.tile(row, 2), np.arange(len(copies)))))
    solved = milp(
        sign * np.append(chosen, np.zeros(len(kinds))),
        constraints=LinearConstraint(adding, groups["low"].iloc[used], groups["high"].iloc[used]),
        bounds=Bounds(*(np.tile(kinds[end], 2) * copies for end in ("low", "high"))),
    )
    if not solved.success:
        raise UnsafeTableError("The public table could not be audited, so nothing was published.")
    return solved.x[: len(kinds)][chosen]
