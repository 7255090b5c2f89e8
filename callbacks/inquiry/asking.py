"""From the View to an Inquiry and its Reply, and back."""

import re
import string
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from callbacks.shell import session
from callbacks.shell.scene import Scene
from callbacks.shell.view import View
from surveillance.inference.inquiry.answer import answer
from surveillance.inference.inquiry.places import rings_of
from surveillance.inference.regions import region_numbers
from surveillance.inquiry import Inquiry
from surveillance.publish.inquiry.record import public_answer
from surveillance.study import Study
from surveillance.wording.inquiry import Reply
from workers.places import Places

LETTERS = string.ascii_uppercase + string.ascii_lowercase + string.digits + "-_"
BITS = 6


def packed(rows: Iterable[int]) -> str | None:
    """Rows of the areas for an address: a letter for each six, and `.n.` for n letters that hold none.

    So a few areas take a few letters, and any choice among 15,000 at most 2,500. assets/inquiry.js agrees.
    """
    sums = Counter[int]()
    for row in set(map(int, rows)):
        sums[row // BITS] += 1 << row % BITS
    text = "".join(LETTERS[sums[at]] for at in range(max(sums, default=-1) + 1))
    return re.sub("A{5,}", lambda run: f".{len(run[0])}.", text) or None


def unpacked(text: str | None, size: int) -> list[int]:
    """The rows below `size`."""
    rows, at = list[int](), 0
    for skipped, letter in re.findall(r"\.([0-9]{1,6})\.|([A-Za-z0-9_-])", text or ""):
        rows += [at * BITS + bit for bit in range(BITS) if LETTERS.index(letter or "A") >> bit & 1]
        at += int(skipped or 1)
    return [row for row in rows if row < size]


def where(view: View) -> Inquiry:
    """The place alone, which may be none yet."""
    if view.near:
        return Inquiry.of({"near": view.near, "rings": view.rings or ()})
    ids = session.open_study(view.study).areas["area_id"]
    return Inquiry(place=tuple(ids.iloc[unpacked(view.place, len(ids))]))


def kept_name(places: Places, place: Inquiry) -> str | None:
    """A kept place is known by its areas or rings, so a name cannot stay on a place that has been changed."""
    wanted = set(place.place), place.near, place.rings
    return next((name for name, it in places.items() if (set(it.place), it.near, it.rings) == wanted), None)


def inquiry_of(view: View, name: str | None = None, **words: str | None) -> Inquiry | None:
    if not (place := where(view)).has_place:
        return None
    name = (name or "").strip() or kept_name(session.places(view.study), place) or _region_name(view)
    asked = view.model_dump(include={"from_period", "to_period", "expected_from"})
    return Inquiry.of(place.model_dump() | asked | words | {"place_name": name})


def change_to(study: Study, place: Inquiry) -> dict[str, Any]:
    """The change of view that chooses this place."""
    if place.near:
        near, rings = (",".join(f"{each:.15g}" for each in part) for part in (place.near, place.rings))
        return {"place": None, "near": near, "rings": rings}
    return change_to_rows(np.flatnonzero(rings_of(study, place)))


def change_to_rows(rows: Iterable[int]) -> dict[str, Any]:
    return {"place": packed(rows), "near": None, "rings": None}


def reply_to(view: View, inquiry: Inquiry) -> Reply:
    """For the view's audience. Looking at a public answer does not record it."""
    fit = view.fit()
    if view.public:
        record = session.inquiry_record(view.study, view.threshold)
        found = public_answer(view.own(), inquiry, view.threshold, record, fit.step)
    else:
        found = answer(fit.result, inquiry, fit.step)
    return Reply(found, Scene(fit, per=view.per).terms)


def _region_name(view: View) -> str | None:
    number, names = region_numbers(session.open_study(view.study))
    rows = [] if view.near else unpacked(view.place, len(number))
    if not (rows and (region := number[rows[0]])):
        return None
    return names[region - 1] if rows == np.flatnonzero(number == region).tolist() else None
