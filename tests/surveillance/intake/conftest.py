import geopandas as gpd
import pytest
import shapely

from surveillance.errors import InputError
from surveillance.intake import load_study

BLOCK_GROUPS = ["090010101011", "090010101012", "090010102001", "090030201001"]


def squares(ids=BLOCK_GROUPS, column="GEOID", **attributes):
    shapes = [shapely.box(-73 + i / 100, 41, -73 + (i + 1) / 100, 41.01) for i in range(len(ids))]
    return gpd.GeoDataFrame({column: ids} | attributes, geometry=shapes, crs=4326)


@pytest.fixture(scope="session")
def row_of_squares():
    """Makes synthetic boundaries: four Connecticut-like block groups unless other IDs are given."""
    return squares


@pytest.fixture
def write_table(tmp_path):
    """Writes a table in which {a}, {b}, {c} and {d} stand for the four block groups."""

    def write(content, name="table.csv", encoding="utf-8"):
        if isinstance(content, str):
            content = content.format(**dict(zip("abcd", BLOCK_GROUPS, strict=True))).encode(encoding)
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


@pytest.fixture
def load_table(write_table):
    """Loads a table's text, or a path or DataFrame. Unless told otherwise it has `cases` and `total`."""

    def load(table, areas=None, **choices):
        if not {"cases", "outcome", "value", "bmi", "height"} & set(choices):
            choices = {"cases": "cases", "total": "total"} | choices
        table = write_table(table) if isinstance(table, str | bytes) else table
        return load_study(squares() if areas is None else areas, table, **choices)

    return load


@pytest.fixture
def refusal(load_table):
    """The message with which a table is refused."""

    def refuse(*arguments, **choices):
        with pytest.raises(InputError) as caught:
            load_table(*arguments, **choices)
        return str(caught.value)

    return refuse


@pytest.fixture(scope="session")
def told():
    """Everything that intake said about a study."""
    return lambda study: " ".join([*study.about.intake["notes"], *study.about.warnings])
