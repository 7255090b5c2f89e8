"""What readers call an area, and how a name becomes part of a file's."""

import unicodedata

import numpy as np
import pandas as pd

NO_NAME = r"NA|N/A|n/a|#N/A|<NA>|NULL|null|<Null>|NaN|nan|[-.?]*"  # as R, GIS and spreadsheets write a blank


def given_names(names: pd.Series) -> pd.Series:
    """The names, empty where there is none."""
    names = names.astype("str").fillna("").str.strip()
    return names.mask(names.str.fullmatch(NO_NAME), "")


def area_names(areas: pd.DataFrame) -> np.ndarray:
    """Each area's name, or else its ID, which gets capitals if it is a word without any: "adams"."""
    names, ids = given_names(areas["name"]), areas["area_id"]
    is_word = ids.str.islower() & ~ids.str.contains(r"\d")
    return names.mask(names == "", ids.mask(is_word, ids.str.title())).to_numpy(object)


def told_apart(names: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The names, with the ID after any that several areas share."""
    return np.where(pd.Series(names).duplicated(keep=False), names + " [" + ids + "]", names)


def file_stem(text: str) -> str:
    """The words of a text, joined by hyphens. Vowel signs and accents are parts of their words."""
    text = unicodedata.normalize("NFC", text)
    kept = "".join(each if unicodedata.category(each)[0] in "LMN" or each == "_" else " " for each in text)
    return "-".join(kept.split())
