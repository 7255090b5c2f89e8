import geopandas as gpd
import numpy as np
import pytest
import shapely

from surveillance.intake.geography.boundaries import make_areas, read_boundaries


@pytest.fixture
def squares():
    """Three by three squares in Wisconsin, with IDs that start with a zero."""
    row, column = np.divmod(np.arange(9), 3)
    shapes = shapely.box(column / 64 - 89, row / 64 + 43, (column + 1) / 64 - 89, (row + 1) / 64 + 43)
    table = {
        "GEOID": [f"0{number}" for number in range(9)],
        "NAME": [f"Peña {letter}" for letter in "abcdefghi"],
    }
    return gpd.GeoDataFrame(table, geometry=shapes, crs=4326)


@pytest.fixture(scope="session")
def load():
    def read_and_make(source, column="GEOID", **options):
        boundaries = read_boundaries(source, **options)
        return make_areas(boundaries, boundaries.frame[column])

    return read_and_make
