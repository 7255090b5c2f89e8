"""Makes one area of each group: its outline, name, neighbours and cells."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from surveillance.graph import on_sphere
from surveillance.names import area_names, given_names
from surveillance.notices import things
from surveillance.study import Study


def dissolve(study: Study, group: np.ndarray) -> Study:
    """group: a label for each area. An area alone in its group stays as it is."""
    areas, position = _areas(study, group)
    u, v = position[study.edges["u"]], position[study.edges["v"]]
    edges = pd.DataFrame(
        {"u": np.minimum(u, v), "v": np.maximum(u, v), "rook": study.edges["rook"].to_numpy()}
    )
    edges = edges[u != v].groupby(["u", "v"], as_index=False).any()
    merged = {"area_id": study.areas["area_id"].array, "merged_id": areas["area_id"].array[position]}
    merged["name"] = given_names(study.areas["name"]).array
    cells, strata = _cells(study, position)
    return replace(study, areas=areas, edges=edges, cells=cells, strata=strata, merged=pd.DataFrame(merged))


def _areas(study: Study, group: np.ndarray) -> tuple[gpd.GeoDataFrame, np.ndarray]:
    """A group is called after its largest named member. Also returns each old area's row among the new."""
    old, shapes = study.areas, study.areas.geometry.to_numpy()
    order = np.lexsort((-study.by_area(study.n), group))
    groups = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
    areas = old.iloc[[rows[0] for rows in groups]].reset_index(drop=True)
    ids, names, outlines = areas["area_id"].tolist(), areas["name"].tolist(), areas.geometry.to_numpy().copy()
    centres = areas[["lon", "lat", "x_km", "y_km"]].to_numpy(float, copy=True)
    places = np.column_stack([on_sphere(*old[["lon", "lat"]].to_numpy(float).T), old[["x_km", "y_km"]]])
    # The outline around a point is only a drawing aid.
    weight = np.ones(len(old)) if study.about.voronoi else shapely.area(shapes)
    known, called = given_names(old["name"]).to_numpy(object), area_names(old)
    position, taken = np.zeros(len(old), np.int64), set(old["area_id"])
    for row, rows in enumerate(groups):
        position[rows] = row
        if len(rows) == 1:
            continue
        others = things(len(rows) - 1, "neighbour")
        names[row] = f"{next(filter(None, known[rows]), called[rows[0]])} with {others}"
        ids[row] = f"{ids[row]}+{len(rows) - 1}"
        while ids[row] in taken:
            ids[row] += "+"
        outlines[row] = shapely.union_all(shapes[rows])
        x, y, z, *plane = np.average(places[rows], axis=0, weights=weight[rows])
        centres[row] = *np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), *plane
    areas = areas.assign(area_id=pd.array(ids, "str"), name=pd.array(names, "str"))
    areas[["lon", "lat", "x_km", "y_km"]] = centres
    if "deprivation" in old:  # the mean over the people whose areas have a score
        people = np.where(old["deprivation"].notna(), study.by_area(study.n), 0)
        sums = [np.bincount(position, each) for each in (old["deprivation"].fillna(0) * people, people)]
        is_mean = (np.bincount(position) > 1) & (sums[1] > 0)
        areas.loc[is_mean, "deprivation"] = (sums[0][is_mean] / sums[1][is_mean]).round(12)
    areas = areas.set_geometry(outlines, crs=old.crs).sort_values("area_id")
    return areas.reset_index(drop=True), np.argsort(areas.index.to_numpy())[position]


def _cells(study: Study, position: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    cells = study.cells.assign(area=position[study.cells["area"]])
    keys = [name for name in ("area", "period") if name in cells]
    strata = pd.DataFrame({name: _averaged(study, name, cells[keys]) for name in study.strata}, cells.index)
    # Each hidden count stays a cell of its own.
    by = [
        *(cells[name] for name in keys),
        *(strata[name] for name in strata),
        study.hidden.cumsum() * study.hidden,
    ]
    cell = cells.groupby(by, observed=True, dropna=False).ngroup().to_numpy()
    first = np.unique(cell, return_index=True)[1]

    def total(values: pd.Series | np.ndarray) -> np.ndarray:
        return np.bincount(cell, values)

    sums = pd.DataFrame(
        {name: cells[name].to_numpy()[first] if name in keys else total(cells[name]) for name in cells}
    )
    if "apportioned" in cells:
        sums["apportioned"] = sums["apportioned"] > 0
    if "weight_factor" in cells:
        own = total(study.n / cells["weight_factor"])
        sums["weight_factor"] = np.divide(total(study.n), own, out=np.ones(len(own)), where=own > 0)
    if study.kind == "gaussian":
        sums["value"] = total(study.y) / total(study.n)
        sums["spread"] += total(study.n * (cells["value"] - sums["value"].to_numpy()[cell]) ** 2)
    return sums, strata.iloc[first].reset_index(drop=True)


def _averaged(study: Study, name: str, new: pd.DataFrame) -> pd.Series:
    """A number that describes whole areas becomes its mean over the people of the merged area."""
    column = study.strata[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    for keys in (["area"], list(new)):
        if column.groupby([study.cells[key] for key in keys]).nunique().max() <= 1:
            terms = pd.DataFrame({"sum": column * study.n, "n": study.n * column.notna()})
            by = [new[key] for key in keys]
            sums, differ = terms.groupby(by).transform("sum"), column.groupby(by).transform("nunique") > 1
            return column.mask(differ & (sums["n"] > 0), sums["sum"] / sums["n"])
    return column
