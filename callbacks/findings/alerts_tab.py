"""A period's alerts and the watch list, the epidemic curve, and a timeline of all alerts."""

from typing import Any

import pandas as pd
from dash import Dash, Input, html
from dash.development.base_component import Component

from callbacks.charts import common as charts
from callbacks.charts.alert_charts import epidemic_curve
from callbacks.findings.clusters_tab import SHOW
from callbacks.findings.model_tab import section
from callbacks.shell.dialogs import named, request_button
from callbacks.shell.view import View, on_change
from surveillance.publish.maps.classes import MARKS
from surveillance.wording import Shown, alerts, counted
from surveillance.wording.alerts import Alert

CHOOSE = "alerts-choose"
CHART_HEIGHT = 150
MOST_TOLD, MOST_PAST = 20, 60
PERIODS_DRAWN, PERIODS_AFTER = 156, 8  # of the whole map's curve, which ends soon after the shown period
SMALL = {"size": "compact-xs"}


def register(app: Dash) -> None:
    on_change(
        app, Input(CHOOSE, "data"), "prevalens.view.change({ alert: value.alert, period: value.period })"
    )


def content(view: View) -> list[Component]:
    fit = view.fit()
    shown, inside, period = view.shown(fit), view.inside(fit.result.study), view.period_of(fit)
    label = shown.terms.periods[period or 0]
    current = alerts.within(alerts.current_alerts(shown, label), inside)
    watched = alerts.within(alerts.watch_list(shown), inside) if label == shown.terms.as_of else []
    past = alerts.within(alerts.past_alerts(shown, MOST_PAST), inside)
    parts: list[Component] = [_card(shown, each) for each in current[:MOST_TOLD]]
    if label != shown.terms.as_of:
        back = request_button("Back to the latest", "", CHOOSE, {"alert": None, "period": None}, **SMALL)
        parts.insert(0, html.Div([html.P(_standing(shown, label, current)), back], className="row"))
    parts.append(_curve(shown, view.alert or 0, period or 0))
    if watched:
        note = html.P("Higher than forecast, but short of an alert.", className="hint")
        parts.append(section("Watch list", note, *(_card(shown, each) for each in watched)))
    return [*parts, _timeline(shown, past)] if past else parts


def _standing(shown: Shown, label: str, current: list[Alert]) -> str:
    curve, when = alerts.curve_of(shown), alerts.in_period(shown, label)
    if curve["expected"][curve["period"] == label].isna().all():
        return f"Nothing was tested {when}."
    return f"{counted(len(current), 'alert') if current else 'No alert'} {when}."


def _card(shown: Shown, alert: Alert) -> Component:
    is_watched, buttons = alert.status == "watch", []
    subject = alert.where if is_watched else f"alert {alert.number}"
    if len(alert.rows):
        buttons.append(request_button("Zoom to", subject, SHOW, {"rows": alert.rows.tolist()}, **SMALL))
    if not is_watched and (shown.table("curves")["alert"] == alert.number).any():
        buttons.append(request_button("Curve", f"of {subject}", CHOOSE, _choice(shown, alert), **SMALL))
    return html.Section(
        [
            html.H3(alert.title),
            html.P(f"{alert.places} {alert.figures} {alert.evidence}".strip()),
            html.Div(buttons, className="alert-buttons"),
        ],
        className=f"alert-card alert-{alert.status}",
    )


def _choice(shown: Shown, alert: Alert) -> dict[str, Any]:
    return {"alert": alert.number, "period": shown.terms.periods.index(alert.period)}


def _curve(shown: Shown, number: int, period: int) -> Component:
    curve, table = alerts.curve_of(shown, number), shown.table("alerts")
    if is_local := bool(curve["alert"].iloc[0]):
        title, alerted = f"Cases in the areas of alert {number}", table["period"][table["alert"] == number]
    else:
        title, alerted = "Cases on the whole map", table["period"][table["scope"] == "map"]
        is_known = curve["period"].isin(shown.terms.periods[: period + 1 + PERIODS_AFTER])
        curve = curve.head(max(is_known.sum(), PERIODS_DRAWN)).tail(PERIODS_DRAWN)
    note = f"Chance passes the top of the band once in {shown.details['recurrence']:,g} {shown.terms.every}s."
    whole = request_button("Whole map", "curve", CHOOSE, {"alert": None, "period": period}, **SMALL)
    return html.Section(
        [
            html.Div([html.H2(title), *[whole] * is_local], className="row"),
            charts.graph(
                "alerts-curve", epidemic_curve(curve, alerted), f"{title}, with their forecast", CHART_HEIGHT
            ),
            html.P(note, className="hint"),
        ],
        className="stack section",
    )


def _timeline(shown: Shown, past: list[Alert]) -> Component:
    """A bar for each alert from its first period to its last. Its button turns the page to its strongest."""
    periods, table = pd.Index(shown.terms.periods), shown.table("alerts")
    spans = (
        pd.Series(periods.get_indexer(pd.Index(table["period"]))).groupby(table["alert"]).agg(["min", "max"])
    )
    rows: list[Component] = []
    for alert in past:
        first, last = spans.loc[alert.number]
        colour = MARKS[1].colour if alert.scope == "local" else charts.ACCENT
        look = {
            "marginLeft": f"{first / len(periods):.2%}",
            "width": f"{(last + 1 - first) / len(periods):.2%}",
        }
        said = f"{alert.where}, {' to '.join(dict.fromkeys(periods[[first, last]]))}"
        track = html.Div(
            html.Div(style=look | {"background": colour}),
            className="timeline-track",
            role="img",
            **named(said),
        )
        rows += [
            request_button(str(alert.number), f"alert: {said}", CHOOSE, _choice(shown, alert), **SMALL),
            html.Div([html.Span(said[0].upper() + said[1:]), track]),
        ]
    ends = html.Div([html.Span(periods[0]), html.Span(periods[-1])], className="row hint")
    note = f"These are the latest {MOST_PAST}; alerts.csv has them all." * (len(spans) > MOST_PAST)
    return section(
        "Timeline",
        html.Div([html.Span(), ends, *rows], className="timeline"),
        html.P(note or None, className="hint"),
    )
