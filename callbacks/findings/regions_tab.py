"""One row for each region. Choosing one narrows the map, the headline and the tables to it."""

from dash import html
from dash.development.base_component import Component

from callbacks.findings.areas_tab import Sheet
from callbacks.shell import tables
from callbacks.shell.view import View
from surveillance.inference.regions import region_table
from surveillance.wording import Unit
from surveillance.wording.numbers import chance_text

TABLE = "regions-table"


def content(view: View) -> list[Component]:
    scene = view.model_copy(update={"period": None}).scene()
    regions, whole = region_table(*scene.fit, scene.terms.above), Unit(decimals=0)
    rates = list(dict.fromkeys([scene.leading if scene.has_actual else "estimate", "estimate"]))
    regions = regions.sort_values(rates[0], ascending=False)
    sheet = Sheet(scene, regions[["region"]].assign(row=regions["region"]), [])
    sheet.add(tables.text("region", "Region", 105, pinned="left"), regions["region"])
    for name in rates:
        sheet.rate(name, regions[name], regions.get(f"{name}_lower"), regions.get(f"{name}_upper"))
    sheet.versus(regions["versus"])
    if "affected" in regions:
        sheet.add(tables.number("affected", scene.title("affected"), whole), regions["affected"])
    if "chance_above" in regions:
        chances = list(map(chance_text, regions["chance_above"]))
        sheet.add(tables.text("chance_above", scene.title("chance_above"), 60, **tables.FIGURES), chances)
    sheet.add(tables.number("areas", "Areas", whole), regions["areas"])
    if scene.has("flag"):
        heading = "In clusters" if scene.has("cluster") else "Outliers"
        sheet.add(tables.number("flagged", heading, whole), regions["flagged"])
    if not scene.terms.periods:
        sheet.rate("crude", regions["crude"])
    grid = tables.selectable(TABLE, rowData=tables.records(sheet.frame), columnDefs=sheet.columns)
    note = f"{sheet.basis()} Select a region to close in on it."
    return [html.P(note, className="hint"), html.Div(grid, className="grow")]
