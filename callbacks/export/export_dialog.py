"""The Export dialog. assets/export.js turns the form into the addresses of the downloads."""

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, ClientsideFunction, Dash, Input, Output, State, dcc, html, no_update, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from callbacks.export import downloads, withholding
from callbacks.export.downloads import EVERYTHING, REGION_REPORTS
from callbacks.map.map_layers import shown_layer, shows_difference
from callbacks.project import downloads as project_downloads
from callbacks.project.indicators import mapped_pair
from callbacks.shell import dialogs, session
from callbacks.shell.view import Data, View, on_change
from surveillance import wording
from surveillance.errors import InputError
from surveillance.inference.regions import region_numbers
from surveillance.publish.figures import has_penalties
from surveillance.publish.maps.breaks import BREAKS
from surveillance.publish.options import MOST_MAPS, ExportOptions
from surveillance.wording.titles import is_untitled

TEXTS = ("map_title", "legend_title", "source", "note", "breaks")
TICKS = ("labels", "inset", "scale_bar")
CHOICES = ("audience", "threshold", "region", "per", "panel", "beside")
DOWNLOADS = {
    "Report": {
        "report.html": "Report",
        REGION_REPORTS: "One for every region (ZIP)",
    },
    "Atlas": {
        "atlas.html": "Atlas for the web",
        "indicators.xlsx": "All indicators (Excel)",
        "indicators.csv": "All indicators (CSV)",
        project_downloads.PROFILES: "Regions' profiles (ZIP)",
        project_downloads.PROJECT_FILE: "project.toml",
    },
    "Map": {"map.png": "PNG, 300 dpi", "map.svg": "SVG", "map.pdf": "PDF"},
    "Tables": {
        "tables.xlsx": "Excel",
        "areas.csv": "CSV",
        "pools.csv": "Pools",
        "regions.csv": "Regions",
        "merged_areas.csv": "Merged areas",
    },
    "Over time": {
        "periods.png": "Maps by period",
        "change.png": "Map of change",
        "periods.csv": "Table by period",
    },
    "GIS": {"areas.gpkg": "GeoPackage", "areas.geojson": "GeoJSON", "zones.geojson": "Zones as GeoJSON"},
    "More": {"bundle.zip": "Bundle to repeat it", "recipe.toml": "Recipe", EVERYTHING: "Everything (ZIP)"},
}
UNTITLED = "This one was made from the files' names. Type one that tells readers what is mapped, and where."
# What opening the dialog sets, as "control.property".
STARTED = (
    *("view.data", "audience.value", "zoom.checked", "per.value", "threshold.value"),
    *("study.data", "map_title.description", *(f"{name}.value" for name in TEXTS)),
    *(f"{name}.{part}" for name in ("region", "panel", "beside") for part in ("data", "value")),
    *(f"{name}-box.hidden" for name in ("region", "per", "panel", "beside")),
    *(f"{name}.placeholder" for name in TEXTS),
)


def layout() -> Component:
    preview = [
        html.Div(id="export-picture", className="export-picture"),
        html.Div(id="export-withheld", className="export-withheld", role="status"),
    ]
    links = [
        html.Div(
            [html.H3(group), *(_link(name, text) for name, text in files.items())], className="export-group"
        )
        for group, files in DOWNLOADS.items()
    ]
    content = [
        html.Div(
            [html.Div(_form(), className="export-form"), html.Div(preview, className="export-preview")],
            className="export-body",
        ),
        dialogs.problem(id="export-problem"),
        html.Div(links, className="export-links"),
    ]
    return html.Div(
        [
            dmc.Button("Export", id="export-open", size="xs"),
            dialogs.dialog("export", "Export", content, 1080),
            *(dcc.Store(f"export-{name}") for name in ("view", "request", "answer", "files", "study")),
            dcc.Store(withholding.MERGE),
        ]
    )


def _form() -> list[Component]:
    titles = {name: field.title for name, field in ExportOptions.model_fields.items()}
    titles |= {"breaks": "Your own class breaks", "zoom": "Only the part in view"}
    titles |= {"panel": "Penalties in the picture", "beside": "Other analyses beside it"}

    def control(kind: Any, name: str, **props: Any) -> Component:
        if kind in (dmc.Select, dmc.MultiSelect):
            props["comboboxProps"] = {"zIndex": 2100}
        return html.Div(
            kind(id=f"export-{name}", label=titles[name], size="xs", **props), id=f"export-{name}-box"
        )

    audiences = [
        dmc.Radio("Public", value="public", description="Small counts are withheld."),
        dmc.Radio("Internal", value="internal", description="Holds every count, and says so."),
    ]
    units = [{"value": f"{per}", "label": f"{per:,}"} for per in wording.PER]
    threshold = ExportOptions.model_fields["threshold"].default
    more = [
        control(dmc.Select, "per", data=units, placeholder="Automatic", clearable=True),
        *(control(dmc.TextInput, name, value="") for name in TEXTS[1:]),
        *(control(dmc.Checkbox, name, checked=True) for name in TICKS),
        control(dmc.Select, "panel", value="1", allowDeselect=False),
    ]
    return [
        control(dmc.RadioGroup, "audience", children=dmc.Stack(audiences, gap=6, mt=4), value="public"),
        control(dmc.NumberInput, "threshold", value=threshold, min=1, allowDecimal=False, hideControls=True),
        control(
            dmc.Select, "region", placeholder="The whole map", searchable=True, clearable=True, limit=100
        ),
        control(dmc.Checkbox, "zoom", checked=True),
        control(dmc.TextInput, "map_title", value=""),
        control(dmc.MultiSelect, "beside", placeholder="None", maxValues=MOST_MAPS - 1, value=[]),
        html.Details([html.Summary("More options"), html.Div(more, className="export-form")]),
    ]


def _link(name: str, text: str) -> Component:
    return html.A(text, id={"export-file": name}, download="", hidden=True, className="export-link")


def register(app: Dash) -> None:
    dialogs.opens_dialog(app, "export")
    downloads.register(app)
    withholding.register(app)

    @app.callback(
        *(Output(f"export-{name}", part) for name, part in (each.split(".") for each in STARTED)),
        Input("export-dialog", "opened"),
        State("view", "data"),
        State("export-study", "data"),
        prevent_initial_call=True,
    )
    def start(opened: bool, data: Data, last_study: str | None) -> list[Any]:
        """The audience always starts as public, and words typed for one study are not another's."""
        props: dict[str, Any] = {"view.data": None, "audience.value": "public"}
        if opened:
            view = View.of(data).internal()
            if view.study != last_study:
                props |= {"study.data": view.study} | {f"{name}.value": "" for name in TEXTS}
            props |= _from_screen(view)
        return [props.get(each, no_update) for each in STARTED]

    # The links read a copy. Or Dash would leave them at the last audience while a preview is under way.
    on_change(
        app, Input("export-answer", "data"), "dash_clientside.set_props('export-files', { data: value })"
    )
    app.clientside_callback(
        ClientsideFunction("prevalens_export", "links"),
        Output({"export-file": ALL}, "href"),
        Output({"export-file": ALL}, "hidden"),
        Output("export-threshold", "disabled"),
        Output("export-zoom-box", "hidden"),
        Input("export-view", "data"),
        Input("export-files", "data"),
        *(Input(f"export-{name}", "checked") for name in ("zoom", *TICKS)),
        *(Input(f"export-{name}", "value") for name in (*CHOICES, *TEXTS)),
        prevent_initial_call=True,
    )

    @app.callback(
        Output("export-picture", "children"),
        Output("export-withheld", "children"),
        Output("export-problem", "children"),
        Output("export-answer", "data"),
        Input("export-request", "data"),
        prevent_initial_call=True,
    )
    def preview(asked: Data) -> tuple[Any, ...]:
        if not asked:
            raise PreventUpdate
        session.entry(asked["study"])
        if not asked["job"]:
            return None, None, "There is nothing to export until an analysis has finished.", []
        try:
            outputs = downloads.outputs_for(asked["study"], asked["job"], asked["query"])
            sheet = outputs.asked
        except InputError as error:
            return None, None, str(error), []
        address = f"/export-preview/{asked['study']}/{asked['job']}?{asked['query']}"
        picture = html.Img(src=address, alt=f"A preview of the exported map. {sheet.subtitle}")
        archives = [EVERYTHING, *[REGION_REPORTS] * bool(outputs.whole.regions)]
        set_props("view-change", {"data": {"threshold": outputs.options.threshold}})  # for the Public switch
        names = [
            name for name in outputs.names() if name != "pools.csv" or len(outputs.release.tables["pools"])
        ]
        told = withholding.content(outputs, asked["step"], asked["study"], asked["job"])
        if project := session.project_of(asked["study"]):
            names += [
                name
                for name in project_downloads.NAMES
                if name != project_downloads.PROFILES or outputs.whole.regions
            ]
            told += [
                html.P(text, className="caution") for text in [project_downloads.status(project)] if text
            ]
        return picture, told, "", [*names, *archives]


def _from_screen(view: View) -> dict[str, Any]:
    """The dialog takes over what the screen shows."""
    fits = view.fits()
    (result, step), layer = fits[0], shown_layer(view, fits)
    study, others, regions = result.study, _other_analyses(view), region_numbers(result.study)[1].tolist()
    terms, period = wording.Terms.of(result), view.period_of(fits[0])
    pinned, difference = next(iter(others)) if view.pinned else None, shows_difference(view, fits)
    breaks = view.style(layer, view.scene().terms).breaks
    is_manual = breaks not in BREAKS
    query = view.model_dump(include={"palette", "classes", "one_scale"}) | {
        "breaks": None if is_manual else breaks,
        "step": step,
        "map_layer": layer,
        "map_period": None if period is None else terms.periods[period],
        "pinned": pinned,
        "against": view.against if mapped_pair(view) else None,
        "pinned_period": view.pinned and view.pinned.period,
        "difference": difference or None,
        "above_rate": view.scene().terms.above if fits[0].has("chance_above") else None,
        **view.model_dump(include={"priority_by", "priority_count"}),
    }
    panels = [{"value": f"{n}", "label": f"A panel of {n}" if n > 1 else "This one"} for n in (1, 2, 3, 4, 6)]
    return {
        "view.data": {"study": view.study, "job": view.job, "query": query},
        "zoom.checked": True,
        "threshold.value": view.threshold,
        "map_title.description": UNTITLED * is_untitled(study),
        "per.value": view.per and str(view.per),
        "per-box.hidden": study.kind != "binomial",
        "region.data": regions,
        "region.value": view.region if view.region in regions else None,
        "region-box.hidden": not regions,
        "panel.data": panels,
        "panel.value": "1",
        "panel-box.hidden": not has_penalties(result),
        "beside.data": [{"value": value, "label": label} for value, label in others.items()],
        "beside.value": [pinned] if pinned and not difference else [],
        "beside-box.hidden": not others,
        "breaks.value": breaks * is_manual,
        "breaks.placeholder": "Such as 10, 15, 20",
        "map_title.placeholder": wording.default_title(study),
        "legend_title.placeholder": terms.title(layer),
        "source.placeholder": f"Source: {study.about.credit}"
        if study.about.credit
        else "Where the data come from",
        "note.placeholder": f"Method: {wording.method_title(result)}.",
    }


def _other_analyses(view: View) -> dict[str, str]:
    """What else a panel can show, the pinned fit first."""
    choices = {}
    if view.pinned:
        result, step = view.fits()[-1]
        choices[f"{view.pinned.job}:{step}"] = f"Pinned: {wording.method_note(result, step)[:-1]}"
    for job in session.list_jobs(view.study):
        if job.state == "done" and job.id != view.job:
            choices[job.id] = wording.method_note(session.open_result(view.study, job.id))[:-1]
    return choices
