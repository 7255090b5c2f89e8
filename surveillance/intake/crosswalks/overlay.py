"""A crosswalk's weights from two maps, by people or by land.

Two files seldom draw a shared border alike, so laying one on the other leaves slivers. A piece counts as a
sliver if it is nowhere wider than a drawing error, and is also thin beside both areas that it belongs to.
Its land is left out. People count where their point lies, since real blocks can be as thin as slivers, but
those in a sliver off the target map join the nearest piece of their area.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from surveillance.errors import InputError
from surveillance.intake.geography import projection
from surveillance.intake.geography.boundaries import read_boundaries
from surveillance.intake.geography.point_tables import as_points, coordinate_columns, read_coordinate
from surveillance.intake.recipe import Recipe
from surveillance.intake.tables.numerals import read_numbers
from surveillance.intake.tables.table import Source, Table, open_table

SLIVER_METRES = 50  # a tenth of a millimetre at 1:500,000, the scale of the Census's cartographic files
SLIVER_SHARE = 0.1  # of the narrower area's mean width, so that small areas keep their small pieces
OUTSIDE = -1  # as a piece's target: the part of a source that the target map does not cover

_METRES_A_DEGREE = np.radians(projection.EARTH_RADIUS_KM * 1000)
_TEXT_TABLES = (".csv", ".tsv", ".txt")
_POPULATION = (r"(tot(al)?)?(pop(ulation)?|people|persons|residents)(tot(al)?)?\d*", r"p0010001|p1001n")


def weights_between(
    source: gpd.GeoDataFrame, target: gpd.GeoDataFrame, people: gpd.GeoDataFrame | None = None
) -> pd.DataFrame:
    """The columns `source`, `target`, `weight` and `people`, with a row for each piece that has weight.

    weight(s, t) = people in both s and t / people in s, or the same ratio of land where `people` is None or
    s has nobody; the column `people` is then NaN. What a source's weights lack of 1 lies outside the target
    map. Both maps have `area_id`, and all three frames are in longitude and latitude.
    """
    (source_ids, sources), (target_ids, targets) = _valid_areas(source), _valid_areas(target)
    pieces = _pieces(sources, targets)
    counted = np.zeros(len(pieces)) if people is None else _people_in(pieces, sources, targets, people)
    of = pieces["source"].to_numpy()
    is_peopled = np.bincount(of, counted)[of] > 0
    amount = np.where(is_peopled, counted, pieces["land"].mask(pieces["is_sliver"], 0))
    kept = (pieces["target"].to_numpy() != OUTSIDE) & (amount > 0)
    weights = pd.DataFrame(
        {
            "source": pd.array(source_ids[of[kept]], "str"),
            "target": pd.array(target_ids[pieces["target"].to_numpy()[kept]], "str"),
            "weight": amount[kept] / np.bincount(of, amount)[of[kept]],
            "people": np.where(is_peopled, counted, np.nan)[kept],
        }
    )
    return weights.sort_values(["source", "target"], ignore_index=True)


def read_people(source: Source) -> gpd.GeoDataFrame:
    """Points in longitude and latitude with a column `people`, from a table of points or a boundary file.

    A block becomes one point inside it. Rows with nobody are left out.
    """
    table, points = _table_of_points(source) or _map_of_points(source)
    found = next(filter(None, map(table.like, _POPULATION)), [])
    if len(found) != 1:
        cause = f"several columns of population ({', '.join(found)})" if found else "no column of population"
        raise InputError(f"{table.name} has {cause}. Give it just one, called 'population' or 'POP20'.")
    column = table.read(found)[found[0]]
    people, is_suppressed = read_numbers(column, "people")
    column.refuse(is_suppressed, "this population is suppressed", "Give a number")
    has_people = people > 0
    column.refuse(
        has_people & (shapely.is_missing(points) | shapely.is_empty(points)),
        "these people have no place on the map",
        "Give the row a longitude from -180 to 180 and a latitude from -90 to 90, or remove it",
    )
    if not has_people.any():
        raise InputError(f"{table.name} has nobody in its column '{found[0]}'. Give a file with populations.")
    return gpd.GeoDataFrame(
        {"people": people[has_people]}, geometry=points[has_people], crs=projection.LON_LAT
    )


def _table_of_points(source: Source) -> tuple[Table, np.ndarray] | None:
    """A text table is read as a table, since a state can have more blocks than a map may have areas."""
    if isinstance(source, pd.DataFrame) or Path(source).suffix.lower() not in _TEXT_TABLES:
        return None
    table = open_table(source, Recipe(), ask=False)
    if not (pair := coordinate_columns(table).get("degrees")):
        return None
    lon_lat = np.column_stack([read_coordinate(column) for column in table.read(pair).values()])
    return table, as_points(np.where(np.abs(lon_lat) <= (180, 90), lon_lat, np.nan))


def _map_of_points(source: Source) -> tuple[Table, np.ndarray]:
    read = read_boundaries(source)
    points = shapely.point_on_surface(_repaired(read.frame.geometry.to_numpy()))
    table = open_table(pd.DataFrame(read.frame.drop(columns="geometry")), Recipe(), label=read.name)
    return table, projection.to_lon_lat(points, read.frame.crs)


def _repaired(shapes: np.ndarray) -> np.ndarray:
    shapes, invalid = shapes.copy(), ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    return shapes


def _valid_areas(areas: gpd.GeoDataFrame) -> tuple[np.ndarray, np.ndarray]:
    """IDs in order, so that the order of a file's rows decides nothing, and their shapes."""
    areas = areas.sort_values("area_id")
    shapes = _repaired(areas.geometry.to_numpy())
    drawn = shapely.area(shapes) > 0
    return areas["area_id"].to_numpy(object)[drawn], shapes[drawn]


def _pieces(sources: np.ndarray, targets: np.ndarray) -> pd.DataFrame:
    """Each piece's `source`, `target`, `shape`, `land` and `is_sliver`. A source's largest is no sliver."""
    s, t = shapely.STRtree(targets).query(sources, "intersects")
    shapes = shapely.intersection(sources[s], targets[t])
    has_land = shapely.area(shapes) > 0
    s, t, shapes = s[has_land], t[has_land], shapes[has_land]

    covered = np.bincount(s, shapely.area(shapes), len(sources))
    partly = np.flatnonzero(~np.isclose(covered, shapely.area(sources), rtol=1e-9, atol=0))
    rest, row = sources.copy(), np.flatnonzero(np.isin(s, partly))
    turn = pd.Series(s[row]).groupby(s[row]).cumcount()
    for _, rows in pd.Series(row).groupby(turn):  # each turn takes one more target from every source
        rest[s[rows]] = shapely.difference(rest[s[rows]], targets[t[rows]])
    s, t, shapes = np.r_[s, partly], np.r_[t, np.full(len(partly), OUTSIDE)], np.r_[shapes, rest[partly]]

    flat = _equal_area(shapes)
    land = shapely.area(flat)
    target_width = np.r_[_mean_width(_equal_area(targets)), np.inf]  # the last is that of OUTSIDE
    narrower = np.minimum(_mean_width(_equal_area(sources))[s], target_width[t])
    radius = np.minimum(SLIVER_METRES, SLIVER_SHARE * narrower) / 2
    is_sliver = land < np.pi * radius**2
    unsure = ~is_sliver & (_mean_width(flat) < 2 * radius)  # what is wider on average is wider somewhere
    is_sliver[unsure] = shapely.is_empty(shapely.buffer(flat[unsure], -radius[unsure], quad_segs=2))
    pieces = pd.DataFrame({"source": s, "target": t, "shape": shapes, "land": land})
    is_sliver[pieces.groupby("source")["land"].idxmax().to_numpy(int)] = False
    pieces["is_sliver"] = is_sliver
    return pieces[~is_sliver | (t != OUTSIDE)].sort_values(["source", "target"], ignore_index=True)


def _equal_area(shapes: np.ndarray) -> np.ndarray:
    """In metres, each in a sinusoidal projection about its own meridian, which keeps areas and widths."""
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    lon, lat = points.T
    east = (lon - lon[np.searchsorted(owner, owner)] + 180) % 360 - 180
    return shapely.set_coordinates(
        shapes.copy(), np.c_[east * np.cos(np.radians(lat)), lat] * _METRES_A_DEGREE
    )


def _mean_width(shapes: np.ndarray) -> np.ndarray:
    """Twice the area over the perimeter, which for a long strip is its width."""
    return 2 * shapely.area(shapes) / np.maximum(shapely.length(shapes), 1e-9)


def _people_in(
    pieces: pd.DataFrame, sources: np.ndarray, targets: np.ndarray, people: gpd.GeoDataFrame
) -> np.ndarray:
    """The people of each piece. A point on a border goes to the first of its areas, and so counts once."""
    points = people.geometry.to_numpy()
    tree = shapely.STRtree(points)

    def lying_in(shapes: np.ndarray, name: str) -> pd.DataFrame:
        return pd.DataFrame(tree.query(shapes, "intersects").T, columns=[name, "point"])

    homes = lying_in(sources, "source").sort_values("source").drop_duplicates("point")
    if homes.empty:
        raise InputError(
            "None of the population's points lies in the areas that the counts are moved from. Check that "
            "the files cover the same place, and that longitude and latitude are the right way round."
        )
    numbered = pieces[["source", "target", "is_sliver"]].reset_index(names="piece")
    placed = homes.merge(lying_in(targets, "target")).merge(numbered).sort_values(["is_sliver", "piece"])
    # The others are off the target map, in earnest or by a sliver.
    others = homes[~homes["point"].isin(placed["point"])].merge(numbered[~numbered["is_sliver"]])
    choice = others.duplicated("point", keep=False).to_numpy()
    distance, shapes = np.zeros(len(others)), pieces["shape"].to_numpy()
    distance[choice] = shapely.distance(points[others["point"][choice]], shapes[others["piece"][choice]])
    chosen = pd.concat([placed, others.iloc[np.argsort(distance, kind="stable")]]).drop_duplicates("point")
    return np.bincount(chosen["piece"], people["people"].to_numpy(float)[chosen["point"]], len(pieces))
