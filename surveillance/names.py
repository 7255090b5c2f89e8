"""What readers call an area."""

import numpy as np
import pandas as pd


def area_names(areas: pd.DataFrame) -> np.ndarray:
    """Each area's name, or else its ID, which gets capitals if it is a word without any: "adams"."""
    names, ids = areas["name"].fillna(""), areas["area_id"]
    is_word = ids.str.islower() & ~ids.str.contains(r"\d")
    return names.mask(names == "", ids.mask(is_word, ids.str.title())).to_numpy(object)


def told_apart(names: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The names, with the ID after any that several areas share."""
    return np.where(pd.Series(names).duplicated(keep=False), names + " [" + ids + "]", names)
