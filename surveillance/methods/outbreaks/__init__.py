"""Outbreak alerts: each period against a forecast from the earlier ones, for the whole map and locally."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from surveillance.errors import InputError
from surveillance.intake.report import listed
from surveillance.method import Method, Piece, always, never
from surveillance.methods.outbreaks.alerts import alert_layer, alert_tables, curves, numbered
from surveillance.methods.outbreaks.replay import local_signals, whole_map_forecasts, whole_map_signals
from surveillance.methods.outbreaks.series import Series
from surveillance.methods.outbreaks.settings import OutbreakSettings
from surveillance.model_data import ModelData
from surveillance.notices import Notice, note, things, warning
from surveillance.progress import portion
from surveillance.result import Result, Step
from surveillance.solvers.outbreaks.farrington import WARM_UP
from surveillance.solvers.outbreaks.shares import forecast_shares
from surveillance.solvers.outbreaks.tails import FEWEST_SCORES
from surveillance.study import Study

MOST_NAMED = 20


def combine(data: ModelData, settings: OutbreakSettings, pieces: Sequence[Piece]) -> Result:
    if settings.exclusions:
        raise InputError(
            "The exclusions judge an area by all its periods, so later cases would change earlier alerts. "
            "Turn them off for outbreak alerts."
        )
    study, series = data.study, Series.of(data.study, settings.lag)
    assert study.periods is not None
    recurrence, longest = settings.recurrence_for(series.days), int(settings.lengths_for(series.days)[-1])
    with portion(0, 0.4):
        counts, silent = forecast_shares(
            series.cases, series.size, series.weekday, series.year, 1 / recurrence
        )
    with portion(0.4, 0.6):
        forecasts = whole_map_forecasts(series, silent.sum(axis=1), recurrence)
    outages = np.setdiff1d(np.arange(WARM_UP, len(series.rows)), forecasts.index)
    series = replace(series, size=np.where(silent > 0, 0, series.size))
    series.size[outages] = 0
    with portion(0.6, 1):
        local = list(local_signals(series, counts, study.areas[["x_km", "y_km"]].to_numpy(float), settings))
    watched = [signal for signal in local if signal.recurrence < recurrence]
    signals = [signal for signal in local if signal.recurrence >= recurrence]
    alerts = numbered([*whole_map_signals(series, forecasts, recurrence), *signals], longest)

    tables = alert_tables(series, study.areas["area_id"].to_numpy(object), alerts, watched)
    tables["curves"] = curves(series, forecasts, counts, alerts, recurrence)
    layer = alert_layer(series, len(study.periods), alerts, watched)
    latest = layer[series.rows[-1]]
    step = Step(
        {},
        {},
        {"alert": latest[data.rows]},
        tables=tables,
        predicted={"alert": np.delete(latest, data.rows)},
        periods={"alert": layer[:, data.rows]},
    )
    details = {"recurrence": recurrence, "longest_run": longest, "as_of": series.labels[-1]}
    notices = tuple(_notices(study, series, settings, is_seasonal=forecasts["is_seasonal"].tail(1).any()))
    notices += tuple(_on_silence(study, series, silent > 0, outages))
    return Result(study, data.rows, (step,), main_layer="alert", details=details, warnings=notices)


def _notices(
    study: Study, series: Series, settings: OutbreakSettings, is_seasonal: bool | np.bool
) -> Iterator[Notice]:
    if (tested := len(series.rows) - WARM_UP) <= 0:
        text = (
            "Nothing was tested. The first {count} periods only start the forecasts, and there are no more."
        )
        yield warning("too-short-for-alerts", text, count=WARM_UP)
        return
    if not is_seasonal:
        text = (
            "Knowing the time of year takes two years of dated periods, each shorter than a year. So the "
            "whole map is compared with its latest periods, and an ordinary seasonal rise can give an alert."
        )
        yield note("no-seasons", text)
    if tested < FEWEST_SCORES and len(study.areas) > 1:
        text = (
            "With only {periods} tested, the recurrence of a local alert rests partly on simulation. False "
            "alerts may come more often than stated."
        )
        yield note("short-history", text, periods=things(tested, "period"))
    if settings.lag:
        text = "The latest {periods} left out as incomplete, so alerts are as of {latest}."
        text = text.replace("{periods}", "period was" if settings.lag == 1 else "{lag} periods were")
        yield note("lag-left-out", text, lag=settings.lag, latest=series.labels[-1])
    if study.covariates or study.is_weighted:
        text = (
            "Alerts compare each place with its own past, by plain counts. They use no covariate or weight."
        )
        yield note("alerts-unadjusted", text)
    if series.hidden.any():
        text = (
            "Each count that the source suppressed stood at the middle of its bounds. A sum that holds one "
            "is not shown."
        )
        yield note("suppressed-in-alerts", text)


def _on_silence(study: Study, series: Series, is_silent: np.ndarray, outages: np.ndarray) -> Iterator[Notice]:
    if len(outages):
        text = (
            "There is no case at all in {labels}, which is too unlikely to be a true count. Such a period is "
            "taken as missing, and is not tested. [advice] Check that its reports arrived."
        )
        yield warning("silent-periods", text, labels=listed(series.labels[outages[::-1]]))
    if is_silent[-1].any():
        text = (
            "Silent in {latest}, with no case where several were expected: {names}. A silent area is left "
            "out of that period's tests. [advice] Check that its reports arrived."
        )
        names = listed(study.areas["name"][is_silent[-1]], MOST_NAMED)
        yield warning("silent-areas", text, latest=series.labels[-1], names=names)
    if earlier := int(is_silent[:-1].any(axis=1).sum()):
        text = "In {periods}, an area with no case where several were expected was left out as silent."
        yield note("silent-earlier", text, periods=things(earlier, "earlier period"))


def _describe(settings: OutbreakSettings, result: Result) -> str:
    details = result.details
    limits = (
        f"Circles held up to {settings.max_areas} areas, for runs of up to {details['longest_run']} periods. "
    )
    return (
        limits * (len(result.study.areas) > 1)
        + f"Each test alerted at a recurrence of {details['recurrence']:,g} periods."
    )


METHOD = Method(
    name="outbreaks",
    title="Outbreak alerts",
    question="Is the whole map higher than usual for the time of year, and is some place higher than the "
    "rest of the map explains?",
    description=(
        "Each period was compared with a forecast from earlier periods only. The whole map's count was "
        "forecast by quasi-Poisson regression: on the same season of up to four years (Farrington's method, "
        "as improved by Noufaily) or, with under two years, on the latest periods (as in EARS). Each area's "
        "share of that count was forecast from its own long-run and recent shares, and circles of areas were "
        "scanned by a negative binomial likelihood ratio. The recurrence of a score came from the series' "
        "earlier scores. Daily forecasts allowed for the day of the week, and past outbreaks were "
        "down-weighted throughout."
    ),
    description_adds=_describe,
    citations=(
        "Noufaily A, Enki DG, Farrington P, Garthwaite P, Andrews N, Charlett A (2013). An improved "
        "algorithm for outbreak detection in multiple surveillance systems. Statistics in Medicine 32, "
        "1206-1222.",
        "Hutwagner L, Thompson W, Seeman GM, Treadwell T (2003). The bioterrorism preparedness and response "
        "Early Aberration Reporting System (EARS). Journal of Urban Health 80, i89-i96.",
        "Kulldorff M (2001). Prospective time periodic geographical disease surveillance using a scan "
        "statistic. Journal of the Royal Statistical Society A 164, 61-72.",
    ),
    kinds=("binomial", "poisson"),
    settings=OutbreakSettings,
    combine=combine,
    needs_periods=True,
    takes_one_area=True,
    adjusts=False,
    fills_hidden=True,
    follows_time=always,
    uses_bounds=always,
    uses_neighbours=never,
)
