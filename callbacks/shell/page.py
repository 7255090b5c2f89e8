"""The page: a header, the controls on the left, the map in the centre and the findings on the right."""

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, html

from callbacks.access import logout
from callbacks.charts import common as charts
from callbacks.controls import method_panel, penalty_panel
from callbacks.export import export_dialog, public_switch
from callbacks.findings import area_panel, findings_panel
from callbacks.inquiry import inquiry_panel
from callbacks.map import map_panel, map_routes, outlines
from callbacks.project import picker
from callbacks.shell import failures, jobs, opening, view
from callbacks.shell.dialogs import named
from callbacks.studies import new_study, saved_studies

HEADER_PANELS = (new_study, saved_studies, jobs, public_switch, export_dialog, logout)
PANELS = (
    view,
    opening,
    picker,
    method_panel,
    penalty_panel,
    map_panel,
    map_routes,
    outlines,
    area_panel,
    findings_panel,
    inquiry_panel,
)

BLUES = "#edf5fa #d9e8f2 #b0cfe4 #84b5d6 #609fca #4891c3 #17557a #124563 #0e374f #0a2839"
THEME = {
    "primaryColor": "brand",
    "colors": {"brand": BLUES.split()},
    "fontFamily": charts.FONT_FAMILY,
    "defaultRadius": 6,
    "respectReducedMotion": True,
    "components": {
        "Modal": {"defaultProps": {"closeButtonProps": {"aria-label": "Close"}}},
        "Combobox": {"defaultProps": {"keepMounted": False}},  # closed lists slow the opening
    },
}


def layout() -> dmc.MantineProvider:
    # A narrow window has room beside the map for the controls or for the findings.
    turn = dmc.Button("Method", id="side-turn", className="side-turn", variant="default", size="xs")
    header = html.Header(
        [
            html.Div([html.Img(src="/assets/favicon.svg", alt="", width=24), "Prevalens"], className="brand"),
            *opening.title(),
            html.Div([turn, *(panel.layout() for panel in HEADER_PANELS)], className="header-actions"),
        ],
        className="header",
    )
    controls = html.Aside(
        [picker.layout(), method_panel.layout(), penalty_panel.layout()],
        className="controls",
        **named("Analysis"),
    )
    centre = map_panel.layout(tools=[outlines.layout(), inquiry_panel.button()], floating=[opening.layout()])
    findings = findings_panel.layout(over=inquiry_panel.layout())
    shell = html.Div([header, controls, centre, findings], id="shell", className="shell")
    return dmc.MantineProvider(
        [*view.layout(), failures.layout(), shell], theme=THEME, forceColorScheme="light"
    )


def register(app: Dash) -> None:
    for panel in (*PANELS, *HEADER_PANELS):
        panel.register(app)
    app.clientside_callback(
        """(_clicks, area, classes) => {
            const isClick = dash_clientside.callback_context.triggered_id === 'side-turn';
            if (!isClick && area == null) return [dash_clientside.no_update, dash_clientside.no_update];
            return isClick && classes === 'shell' ? ['shell turned', 'Findings'] : ['shell', 'Method'];
        }""",
        Output("shell", "className"),
        Output("side-turn", "children"),
        Input("side-turn", "n_clicks"),
        Input("selection", "data"),  # its card is among the findings
        State("shell", "className"),
        prevent_initial_call=True,
    )
