"""A column of labels or dates -> `Study.periods`, and each row's period."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from surveillance.errors import Answer, InputError, Question
from surveillance.intake.periods.labels import may_be_weeks, read_labels, read_numbers
from surveillance.intake.recipe import option
from surveillance.intake.report import Report, listed
from surveillance.intake.tables.columns import Column, Style, fold
from surveillance.intake.tables.dates import read_dates
from surveillance.intake.tables.markers import is_blank
from surveillance.notices import note, things, warning

MOST_PERIODS = 2000
MOST_DAYS_UNASKED = 62
POOLED = r"(grand |sub-?)?totals?:?|overall|pooled|combined|all|(all|total)[ ,]+\(?\w+( \w+)?\)?"
DAY = pd.Timedelta(days=1)

_UNITS = {"year": "Y", "quarter": "Q", "month": "M", "week": "W", "day": "D"}
_FORMATS = {"year": "%Y", "quarter": "%YQ%q", "month": "%Y-%m", "day": "%Y-%m-%d"}
_EVERY = "Every (--every)"
_DATE = r"\d{5}([.,]\d+)?|\d{8}(\.0)?|\d{1,2}[a-z]{3}\d{2,4}.*|\w+\W+\w+\W+\w.*"


def read_periods(
    column: Column, every: str | None, date_order: str | None, report: Report
) -> tuple[pd.DataFrame, np.ndarray]:
    """The periods in order of time, and each row's. Rows that are blank, or that pool periods, get -1.

    Where `every` is several years, these are single years, which `blocks.py` joins later.
    """
    every = every if not every or every in _UNITS else "year"
    named = column.spread(~is_blank(column) & ~column.matches(POOLED))
    if not named.any():
        raise InputError(
            f"{column.file}, column '{column.name}' names no period. Choose another.", options=["period"]
        )
    column = column.take(named)
    spans = _read_spans(column, every, date_order, report)
    # Spellings of one period share its commonest label.
    spans = spans.assign(uses=-np.bincount(column.codes, minlength=len(spans)))
    period = spans.groupby(["middle", "length"]).ngroup().to_numpy()
    table = spans.sort_values(["middle", "length", "uses", "label"]).drop_duplicates(["middle", "length"])
    if len(table) > MOST_PERIODS:
        raise InputError(
            f"{column.file}, column '{column.name}' has {len(table):,} periods, and the limit is "
            f"{MOST_PERIODS:,}. Choose longer ones with {_EVERY}, or filter the rows.",
            options=["every", "where"],
        )
    if (pooled := _hold_others(table)).any():
        report.add(
            warning(
                "periods-pooled-rows",
                "The rows for {labels} were left out, as the table also has shorter periods inside them.",
                labels=listed(table["label"][pooled]),
            )
        )
    index = np.full(len(named), -1)
    index[named] = column.spread(np.where(pooled[period], -1, period))
    return keep_used(table.assign(time=table["middle"]), index)


def column_of(labels: Iterable[object], name: str, style: Style | None = None) -> Column:
    """Labels that are in no table, for `read_periods`."""
    codes, texts = pd.factorize(np.array([str(label) for label in labels], object))
    return Column(
        "The table", name, pd.Series(texts, dtype="str"), codes, np.arange(len(codes)) + 2, style or Style()
    )


def keep_used(periods: pd.DataFrame, index: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Forget the periods that no row is in."""
    used = np.bincount(index[index >= 0], minlength=len(periods)) > 0
    return timed(periods[used]), np.where(index >= 0, (np.cumsum(used) - 1)[index], -1)


def with_gaps(periods: pd.DataFrame, index: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Insert the periods that lie between these. In a list of cases they had none, and are not missing."""
    if len(periods) < 2 or periods["start"].isna().any():
        return periods, index
    start, after = pd.DatetimeIndex(periods["start"]), periods["end"].iloc[0] + DAY
    months = 12 * (after.year - start[0].year) + after.month - start[0].month
    step = pd.DateOffset(months=months) if after.day == start[0].day == 1 else after - start[0]
    starts = pd.date_range(start[0], start[-1], freq=step)
    if not (start.isin(starts).all() and len(periods) < len(starts) <= MOST_PERIODS):
        return periods, index
    place, first = starts.get_indexer(start), periods.iloc[0]
    full = pd.DataFrame({"label": starts.strftime("%Y-%m-%d"), "start": starts, "end": starts + step - DAY})
    for every in _UNITS:
        if _calendar(periods["start"][:1], every).iloc[0]["label"] == first["label"]:
            full["label"] = _calendar(full["start"], every)["label"]
    full.loc[place, "label"] = periods["label"].to_numpy()
    return timed(full), np.where(index >= 0, place[index], -1)


def timed(periods: pd.DataFrame) -> pd.DataFrame:
    """`Study.periods`, from periods in order. Time counts the usual step, so a missing period shows."""
    is_dated = periods["start"].notna().all()
    middle = _middles(periods) if is_dated else periods["time"].to_numpy(float)
    steps = np.diff(middle)
    time = np.zeros(len(periods))
    if (steps > 0).any():
        steps = steps / np.quantile(steps[steps > 0], 0.5, method="lower")
        whole = np.round(steps)  # months and years differ by a few days
        time[1:] = np.cumsum(np.where(np.abs(steps - whole) < 0.05 * (whole + 1), whole, steps))
    columns = {name: periods[name].to_numpy("datetime64[s]") for name in ("start", "end")}
    return pd.DataFrame({"label": pd.array(periods["label"].to_numpy(), "str")} | columns | {"time": time})


def days_in(periods: pd.DataFrame) -> np.ndarray:
    return ((periods["end"] - periods["start"]) / DAY).to_numpy(float) + 1


def _middles(periods: pd.DataFrame) -> np.ndarray:
    return periods["start"].to_numpy("datetime64[D]").astype(float) + days_in(periods) / 2


def _read_spans(column: Column, every: str | None, date_order: str | None, report: Report) -> pd.DataFrame:
    """For each distinct text: `label`, `start`, `end`, and a `middle` and `length` to sort by."""
    texts = column.texts.tolist()
    # Timestamps can be millions, and one label is enough to show that these are not dates.
    labels = (
        read_labels(texts, column.name, column.style)
        if any(read_labels(texts[:50], column.name, column.style))
        else []
    )
    if any(labels):
        if not column.style.period_labels and may_be_weeks(texts, column.name):
            template = (
                "The labels in '{column}', such as {label}, were read as months. "
                "[advice] If they are weeks, set {option} to week."
            )
            figures = {"column": column.name, "label": min(texts), "option": option("period_labels")}
            report.add(warning("months-assumed", template, **figures))
        _refuse_unread(column, np.array([span is None for span in labels]))
        spans = pd.DataFrame(
            np.array(labels, "datetime64[D]").astype("datetime64[s]"), columns=["start", "end"]
        )
        report.settle(**calendar_of(spans))
        spans = _coarser(spans, column, every) if every else spans.assign(label=texts)
    elif len(texts) <= 10 * MOST_PERIODS and (numbers := read_numbers(texts)):
        if every:
            raise InputError(
                f"{column.file}, column '{column.name}' has numbers and no dates. Remove {_EVERY}.",
                options=["every"],
            )
        never = np.full(len(texts), "NaT", "datetime64[s]")
        return pd.DataFrame({"label": texts, "start": never, "end": never, "middle": numbers, "length": 1})
    else:
        _refuse_unread(column, ~column.matches(_DATE))
        days = np.zeros(len(texts), np.int64)
        days[column.codes] = np.floor(read_dates([column], date_order)[0])
        spans = _from_dates(days, column, every, report)
    return spans.assign(middle=_middles(spans), length=days_in(spans))


def calendar_of(spans: pd.DataFrame) -> dict[str, str]:
    """The options that read further labels as these were read, though one label alone may not show how."""
    days, start = np.median(days_in(spans)), spans["start"].iloc[0]
    if days == 7:
        return {"period_labels": "week", "weeks": "iso" if start.day_of_week == 0 else "mmwr"}
    if len(spans) == 1 or (days in (365, 365.5, 366) and start.month == 1):  # which says nothing of 2011-12
        return {}
    if days > 360:
        return {"period_labels": "school-years" if start.month == 7 else "years"}
    return {"period_labels": "month" if days < 32 else "quarter"} if days < 93 else {}


def _refuse_unread(column: Column, unread: np.ndarray) -> None:
    told = [name for name in ("weeks", "period_labels") if getattr(column.style, name)]
    column.refuse_texts(
        unread,
        "this is not a period",
        "Write all of them one way, such as 2019, 2019-20, 2019Q3, 2019-03, 2019-W07 or 2019-03-31"
        + f", or change {' or '.join(map(option, told))}" * bool(told),
        options=told,
    )


def _coarser(spans: pd.DataFrame, column: Column, every: str) -> pd.DataFrame:
    """Each label's period goes to the longer one that holds its middle."""
    longer = _calendar(spans["start"] + (spans["end"] - spans["start"]) / 2, every)
    column.refuse_texts(
        days_in(spans) > days_in(longer) + 1, f"this period is longer than a {every}", f"Remove {_EVERY}"
    )
    is_same = (np.abs(days_in(spans) - days_in(longer)) <= 1).all()
    return spans.assign(label=column.texts.tolist()) if is_same else longer


def _from_dates(days: np.ndarray, column: Column, every: str | None, report: Report) -> pd.DataFrame:
    distinct, first, place = np.unique(days, return_index=True, return_inverse=True)
    dates = pd.Series(distinct.astype("datetime64[D]").astype("datetime64[s]"))
    spans = _regular(dates, column.name)
    if spans is not None and (not every or (every == "week" and (days_in(spans) == 7).all())):
        has_clock = len(distinct) < len(days) or column.matches(r"\d{5}([.,]\d+)?|.*\d:\d\d.*").any()
        spans["label"] = dates.dt.strftime("%Y-%m-%d") if has_clock else column.texts.to_numpy()[first]
    elif every:
        spans = _calendar(dates, every)
        _report_part_covered(dates, spans, report)
        if every == "week":
            report.add(note("periods-iso-weeks", "Dates were put into ISO weeks, from Monday to Sunday."))
    else:
        raise Question(
            f"{column.file}, column '{column.name}' holds dates. Choose a period's length with {_EVERY}: "
            "year, quarter, month, week, day, or several years such as 5years.",
            answers=[Answer(f"Every {unit}", {"every": unit}) for unit in _UNITS],
        )
    return spans.iloc[place].reset_index(drop=True)


def _regular(dates: pd.Series, heading: str) -> pd.DataFrame | None:
    """The periods that dates stand for, if they are evenly spaced, as the ends of weeks are."""
    steps = np.diff(dates.to_numpy("datetime64[D]")).astype(int)
    if not len(steps):
        return pd.DataFrame({"start": dates, "end": dates})
    is_month_end = dates.dt.is_month_end.all()
    is_end = is_month_end or bool(re.search(r"end|\bto\b|thr(ough|u)|\bw/?e\b", fold(heading)))
    step: pd.DateOffset | pd.Timedelta
    if is_month_end or dates.dt.day.nunique() == 1:
        step = pd.DateOffset(months=int(np.gcd.reduce(np.diff(12 * dates.dt.year + dates.dt.month))))
    elif (days := int(np.gcd.reduce(steps))) % 7 == 0:
        step = days * DAY
    elif steps.sum() < min(MOST_DAYS_UNASKED, 2 * len(steps)):
        step = DAY
    else:
        return None
    if is_end:
        return pd.DataFrame({"start": dates + DAY - step, "end": dates})
    return pd.DataFrame({"start": dates, "end": dates + step - DAY})


def _calendar(dates: pd.Series, every: str) -> pd.DataFrame:
    """The year, quarter, month, ISO week or day of each date."""
    periods = pd.DatetimeIndex(dates).to_period(_UNITS[every])
    start, end = periods.start_time, periods.end_time.normalize()
    label = start.strftime("%G-W%V") if every == "week" else periods.strftime(_FORMATS[every])
    return pd.DataFrame({"label": label, "start": start.as_unit("s"), "end": end.as_unit("s")})


def _report_part_covered(dates: pd.Series, spans: pd.DataFrame, report: Report) -> None:
    """Dates that stop well short of a period's end, by more than any gap between them explains."""
    if len(dates) < 3:
        return
    longest_gap = dates.diff().max() / DAY
    for row, edge, which in ((0, "start", "first"), (-1, "end", "last")):
        short = abs(dates.iloc[row] - spans[edge].iloc[row]) / DAY
        if short > max(longest_gap, 0.1 * days_in(spans)[row]):
            report.add(
                warning(
                    "period-part-covered",
                    "The {which} period, {label}, is only partly covered: the dates leave out {days} at its "
                    "{edge}. Its counts are probably too low.",
                    which=which,
                    label=spans["label"].iloc[row],
                    days=things(short, "day"),
                    edge=edge,
                )
            )


def _hold_others(periods: pd.DataFrame) -> np.ndarray:
    """Which periods, such as 2010-2014 beside its years, have two or more others inside them."""
    start, end = (periods[name].to_numpy() for name in ("start", "end"))
    return ((start[:, None] <= start) & (end <= end[:, None])).sum(axis=1) > 2
