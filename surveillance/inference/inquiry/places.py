"""Which of a study's areas and periods an inquiry means."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import chain

import numpy as np
import pandas as pd
import shapely

from surveillance.errors import InputError
from surveillance.graph import EARTH_RADIUS_KM, on_sphere
from surveillance.inquiry import Inquiry
from surveillance.names import area_names, given_names
from surveillance.study import Study

MOST_LISTED = 8


def rings_of(study: Study, inquiry: Inquiry) -> np.ndarray:
    """Per area: its ring, counted from 1, or 0 outside the place. A list of areas is one ring."""
    if inquiry.near:
        return _around(study, inquiry.near, inquiry.rings)
    if not inquiry.place:
        raise InputError("Say which place is meant, with --place or --near.")
    ring = np.zeros(len(study.areas), int)
    row = pd.Index(study.areas["area_id"]).get_indexer(list(inquiry.place))
    ring[row[row >= 0]] = 1
    if (row < 0).any():
        ring[_named(study, [name for name, found in zip(inquiry.place, row, strict=True) if found < 0])] = 1
    return ring


def span_of(study: Study, inquiry: Inquiry) -> range:
    """Rows of `study.periods`. A study without periods has the one row 0."""
    asked = inquiry.from_period, inquiry.to_period
    if study.periods is None:
        if any(asked):
            raise InputError("This study has no periods, so the inquiry cannot keep to some of them.")
        return range(1)
    labels = list(study.periods["label"])
    for label in asked:
        if label and label not in labels:
            known = labels if len(labels) <= 12 else [*labels[:3], "...", *labels[-3:]]
            raise InputError(f"The study has no period '{label}'. Its periods are: {', '.join(known)}.")
    first, last = labels.index(asked[0] or labels[0]), labels.index(asked[1] or labels[-1])
    if first > last:
        raise InputError(f"The inquiry's first period, {asked[0]}, comes after its last, {asked[1]}.")
    return range(first, last + 1)


def _around(study: Study, point: tuple[float, float], rings: Sequence[float]) -> np.ndarray:
    """By the great-circle distance of each area's centroid. The area that holds the point is at 0."""
    areas = study.areas
    centres = on_sphere(areas["lon"].to_numpy(float), areas["lat"].to_numpy(float))
    chord = np.linalg.norm(centres - on_sphere(*np.array(point)[:, None]), axis=1)
    distance = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))
    distance[areas.sindex.query(shapely.Point(point), "intersects")] = 0
    ring = np.searchsorted(rings, distance) + 1
    if not (ring <= len(rings)).any():
        raise InputError(
            f"No area has its centre within {rings[-1]:g} km of that point: the nearest is "
            f"{np.nanmin(distance):,.0f} km away. Give the longitude first, negative in the west, or wider "
            "rings."
        )
    return np.where(ring <= len(rings), ring, 0)


def _named(study: Study, names: Sequence[str]) -> np.ndarray:
    """The rows that these names mean. A name that could mean two places is refused."""
    known = _known_names(study)
    keys = known["name"].map(name_key)
    rows = []
    is_known = set(keys).__contains__
    lists = ([name] if is_known(name_key(name)) else re.split(r"(?:^|\s)(?:and|&)\s", name) for name in names)
    for name in filter(None, chain.from_iterable(lists)):  # as in "Pike, Floyd and Letcher"
        found = known[keys == name_key(name)]
        if found.empty:
            close = get_close_matches(name.title(), known["name"].unique().tolist(), 4)
            hint = (
                f"Did you mean {' or '.join(close)}?" if close else "Give IDs or names as the map has them."
            )
            raise InputError(f"The map has no area or region '{name}'. {hint}")
        if (areas := found["row"][~found["is_region"]].unique()).size > 1:
            ids = study.areas["area_id"].iloc[areas[:MOST_LISTED]]
            raise InputError(f"{len(areas)} areas are called '{name}'. Give its ID: {', '.join(ids)}.")
        if len(areas) and found["row"].nunique() > 1:
            raise InputError(
                f"'{name}' is both an area and a region. Give the area's ID, "
                f"{study.areas['area_id'].iloc[areas[0]]}, or write 'region {name}'."
            )
        rows.append(found["row"].to_numpy())
    return np.concatenate(rows) if rows else np.zeros(0, int)


def _known_names(study: Study) -> pd.DataFrame:
    """Each `name` of each `row` of the areas, and whether it `is_region`."""
    areas, every = study.areas, np.arange(len(study.areas))
    parts = [(areas["area_id"], every, False), (area_names(areas), every, False)]
    if study.merged is not None:  # an area that was joined to others stands for them all
        rows = pd.Index(areas["area_id"]).get_indexer(study.merged["merged_id"])
        parts += [(given_names(study.merged[column]), rows, False) for column in ("area_id", "name")]
    for column in (name for name in ("region", "region_id") if name in areas):
        regions = given_names(areas[column])
        parts += [(regions, every, True), ("region " + regions.mask(regions == ""), every, True)]
    known = pd.concat(
        pd.DataFrame({"name": np.asarray(names), "row": rows, "is_region": is_region})
        for names, rows, is_region in parts
    ).dropna()
    return known[(known["name"] != "") & (known["row"] >= 0)].drop_duplicates()


def name_key(name: str) -> str:
    """Without capitals, accents, spaces, the word "county", or the zeros that spreadsheets drop from IDs."""
    plain = unicodedata.normalize("NFKD", name.casefold())
    key = re.sub(r"[\s\u0300-\u036f_'\u2019,-]|\.(?!\d)", "", plain).removesuffix("county")
    return key.lstrip("0") if key.isdigit() else key
