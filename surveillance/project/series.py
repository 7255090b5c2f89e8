"""An indicator that is read again and again: what is remembered of its source, and how it is updated."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from surveillance.errors import InputError
from surveillance.intake.geography.boundaries import Boundaries
from surveillance.intake.periods.adding import read_later
from surveillance.intake.periods.revising import covers, refuse_emptying, revise
from surveillance.intake.report import listed
from surveillance.intake.sources import fingerprint
from surveillance.project.loading import load_source
from surveillance.project.plan import FILES, Source
from surveillance.study import Study

# These say how a table is laid out, and may change from week to week. All others say what is counted.
LAYOUT = (
    *("sheet", "encoding", "decimal", "rename", "as_period", "missing", "date_order", "date_origin"),
    *("as_is", "roles", "sum_over", "same_people", "outcome_label"),
)


def choices_of(source: Source) -> dict[str, Any]:
    """As plain JSON. It has no file's name, since next week's file may have another."""
    chosen = {key: key in FILES or each for key, each in source.choices.items() if key != "data"}
    if "recipe" in chosen:
        chosen["recipe"] = _digest(source.choices["recipe"])
    return json.loads(
        json.dumps(chosen, default=lambda each: each.name if isinstance(each, Path) else str(each))
    )


def reading_of(choices: dict[str, Any]) -> str:
    """A digest of keywords of `load_study`, in which files and tables count by their content."""
    content = json.dumps(choices, sort_keys=True, default=_digest)
    return hashlib.sha256(content.encode()).hexdigest()


def updated(saved: Study, chosen: dict[str, Any], source: Source, areas: Any) -> Study:
    """The series as it now stands. `saved` was read with the choices `chosen`.

    While those stay the same, the table is read by the saved recipe, so no guess can come out differently.
    """
    now = choices_of(source)
    changed = {key for key in chosen.keys() | now.keys() if chosen.get(key) != now.get(key)}
    given = {key: each for key, each in source.fetched().items() if key in (*FILES, *LAYOUT, "standard")}
    given.pop("recipe", None)
    replayed = replace(source, choices=given | {"recipe": saved.about.resolved})
    redefined, refusal = sorted(changed.difference(LAYOUT)), None
    try:
        whole = load_source(
            source if changed - {"as_period"} or not saved.about.resolved else replayed, areas
        )
    except InputError as error:  # a few weeks alone may not make a study
        if saved.periods is None or redefined:
            raise
        refusal = error
    else:
        if covers(whole, saved):
            if not redefined:
                refuse_emptying(saved, whole)
            return whole
    if redefined:
        raise InputError(
            f"Its {listed(redefined)} changed, and the table lacks some of the saved periods, which were "
            "counted in the old way. Undo the change, give the whole series once, or forget the saved "
            "periods with --afresh."
        )
    further = {key: each for key, each in given.items() if key not in ("areas", "data", "standard")}
    try:
        later = read_later(saved, given["data"], **further)
    except InputError as error:
        raise refusal or error from None
    if refusal and covers(later, saved):
        raise refusal
    revised = revise(saved, later)
    return replace(revised, about=revised.about.changed(outcome=later.about.outcome))


def future_period(study: Study, today: pd.Timestamp) -> str:
    """The last period's label, if it has not begun. Once saved, it would stay the latest."""
    if study.periods is None or study.periods["start"].isna().any():
        return ""
    last = study.periods.iloc[-1]
    return str(last["label"]) if last["start"] > today else ""


def _digest(source: object) -> str:
    if not isinstance(source, Path | Boundaries | pd.DataFrame):
        return str(source)  # TOML has dates, and JSON has none
    if isinstance(source, pd.DataFrame):  # a database may give the same rows in any order
        rows = np.sort(pd.util.hash_pandas_object(source, index=False).to_numpy())
        return hashlib.sha256(repr(list(source)).encode() + rows.tobytes()).hexdigest()
    try:
        return fingerprint(source)["sha256"]
    except OSError:
        return ""  # reading it will say what is wrong
