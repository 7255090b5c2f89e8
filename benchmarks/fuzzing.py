"""Feeds damaged files to each parser of our own. Only InputError may escape, and nothing may hang.

The parsers run side by side, each for ten minutes of processor time, from synthetic seeds. Inputs that fail
are kept in the folder that the report names. Needs Linux or macOS.
"""

import io
import json
import multiprocessing
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xlsxwriter

from surveillance import Study, load_study
from surveillance.errors import InputError
from surveillance.intake.geography.boundaries import make_areas, read_boundaries
from surveillance.intake.matching.area_map import join_to_map
from surveillance.intake.matching.id_columns import read_ids
from surveillance.intake.recipe import Recipe
from surveillance.intake.report import Report
from surveillance.intake.resolving import as_toml
from surveillance.intake.tables import codings, dates, markers, numerals, units
from surveillance.intake.tables.table import open_table

Seeds = list[tuple[str, bytes]]  # a suffix and the content

HANG = 10  # CPU seconds for one input
TOKENS = [
    *(
        b"",
        b"0",
        b"-1",
        b"1e999",
        b"1e308",
        b"NaN",
        b"null",
        b"true",
        b"9" * 30,
        b"9" * 5000,
        b"[]",
        b"{}",
        b'""',
    ),
    *(
        b"[[]]",
        b'"',
        b",",
        b";",
        b"\t",
        b" ",
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"<",
        b"&",
        b"-",
        b".",
        b"%",
        b"{x}",
    ),
    *(
        text.encode()
        for text in ("²", "٣", "İ", "\ufeff", "\u2028", "\\ud800", "180", "90", "<0", "9-1", "NC")
    ),
]
NAMES = ["Alder", "Birch", "Alder", "St. Cedar"]
SQUARES = gpd.GeoDataFrame(
    {"GEOID": ["37001", "37003", "45001", "45003"], "NAME": NAMES},
    geometry=[shapely.box(n - 80, 35, n - 79, 36) for n in range(4)],
    crs=4326,
)
TABLE = 'Obesity\n\nfips,cases,total\n37001,12,"1,200"\n37003,<11,980\n45001,NA,300\n\nSource: synthetic\n'
CELLS = [
    ["n", "1 200", "3 or fewer", "10-50", "<11"],
    ["share", "12,5%", "0,5%", ".a"],
    ["seen", "31/01/2024 10:30", "1 Feb 2024", "2024-02-03"],
    ["days", "45000", "45100.5", "9000"],
    ["age", "9-May", "15-19", "45421", "10/14/2024"],
    ["height", "4 ft 7 in", "140,2 cm", "-1"],
    ["obese", "1 - Yes", "Not detected", "*"],
]
IDS = [
    'County,cases\n"Alder County, NC",1\nSaint Cedar (SC),2\nBirch Co.,3\n',
    "State,County,cases\nNC,Alder,1\nSouth Carolina,Alder,2\n",
    "state,county,GISJOIN\n37,1,G3700010\n45,003,G4500030\n",
    "County,cases\nNC: Alder (37001),1\n37003 - Birch,2\n450011,3\n",
    "lon,lat,obese\n-79.5,35.5,1\n-78.25,35.1,0\n",
]
# A table of strata, under the choices that read it.
STUDIES = [
    (
        {"covariates": "age", "standard": "us2000", "where": "age>=0"},
        "fips,age,cases,total\n"
        + "".join(
            f"{n},0-4,12,90\n{n},5 to 64,<11,400\n{n},65+,31,200\n{n},All,50,690\n" for n in (37001, 45001)
        ),
    ),
    *(
        (
            {"period": "when", "every": every},
            "fips,when,cases,total\n"
            + "".join(f"{n},{when},{n % 7 + 11},200\n" for n in (37001, 37003) for when in periods.split()),
        )
        for periods, every in [
            ("2019-20 2020-21 2022-23", None),
            ("2019Q3 2019Q4 2020Q1", None),
            ("2021/22-Q4 2022/23-Q1", None),
            ("1900-01-01 2021-02-14 2022-04-01", "year"),
            ("2020-W52 2020-W53 2021-W01", None),
            ("2021-01-31 2021-02-14 2021-04-01", "month"),
        ]
    ),
    (
        {"cases": "cases_*", "period": "year"},
        "fips,cases_2019,cases_2020,total\n37001,12,14,90\n37003,20,25,200\n",
    ),
]
# The same for the roles of columns, in the table of data or in a further one.
BY_AGE = pd.DataFrame(
    {"fips": [37001, 37003] * 2, "age": ["0-9"] * 2 + ["10+"] * 2, "cases": 12, "total": 90}
)
ROLES: list[tuple[str, dict[str, Any], str]] = [
    (
        "data",
        {"period": "week", "roles": "status=status:ok", "total": "pop (thousands)"},
        "fips,week,as of,status,cases,flag,pop (thousands)\n"
        + "".join(
            f"{n},2024-01-06,2024-01-{day},{status},{day},,1.5\n{n},1900-01-01,2024-01-{day},ok,0,Suppressed,2\n"
            for n in (37001, 37003)
            for day, status in ((12, "ok"), (19, "ok"), (26, "void"))
        ),
    ),
    (
        "population",
        {"roles": "v=version"},
        "fips,age,year,v,note,population\n"
        + "".join(
            f"{n},{age},{year},v{v},,{people * v}\n"
            for n, year, v in ((37001, 2019, 1), (37001, 2020, 1), (37001, 2020, 2), (37003, 2020, 1))
            for age, people in (("0-4", 31), ("5-9", 47), ("0-9", 78), ("10+", 400), ("All", 478))
        ),
    ),
    ("population", {}, "variable,level,year,count\nage,0-9,2020,3\nage,10+,2020,7\nsex,F,2020,5\n"),
    (
        "area_data",
        {"covariates": "poor", "roles": "v=version"},
        "fips,sex,v,poor\n37001,F,1,2.5\n37001,Total,1,3\n37001,Total,2,4\n37003,Total,1,9.5\n",
    ),
]
SATSCAN_TIMES = ["37001 1 3 1\n37003 2 12 2\n37001 4 -1 1\n", "37001 1 01/11/22\n37003 2 01/11/23\n"]
RECIPE_TABLE = pd.DataFrame(
    [
        (area, "2020-W53", sex, version, status, cases, 9 * cases)
        for area in (37001, 45001)
        for sex, cases in (("F", 12), ("M", 20), ("Total", 32))
        for version, status in ((1, "ok"), (2, "ok"), (3, "void"))
    ],
    columns=["fips", "week", "sex", "v", "s", "cases", "total"],
)
TOPOLOGY = {
    "type": "Topology",
    "transform": {"scale": [1, 1], "translate": [-80, 35]},
    "arcs": [[[0, 0], [1, 0], [0, 1], [-1, -1]], [[3, 0], [1, 0], [0, 1], [-1, -1]]],
    "objects": {
        "a": {
            "type": "GeometryCollection",
            "geometries": [{"type": "Polygon", "id": n, "arcs": [[n]]} for n in (0, -2)],
        }
    },
}
RINGS = [[[0, 0], [0, 4], [4, 4], [4, 0], [0, 0]], [[1, 1], [2, 1], [2, 2], [1, 1]]]
ESRI = {
    "spatialReference": {"wkid": 4326},
    "features": [
        {"attributes": {"id": n}, "geometry": shape}
        for n, shape in enumerate([{"rings": RINGS}, {"x": 1, "y": 2}])
    ],
}


def read_table(path: Path) -> dict[str, Any]:
    table = open_table(path, Recipe(suppressed="1-9"))
    columns = table.read(dict.fromkeys(table.names))
    table.describe(Report())
    return columns


def read_cells(path: Path) -> None:
    for column in read_table(path).values():
        readers: list[Callable[[Any], Any]] = [
            lambda own: numerals.read_numbers(own, "cases"),
            lambda own: numerals.warn_of_codes(own, numerals.read_numbers(own)[0], Report()),
            lambda own: dates.read_dates([own], None),
            lambda own: units.read_measured(own, units.LENGTHS),
            lambda own: codings.sexes(own.texts),
            codings.read_yes_no,
            markers.read_bounds,
        ]
        for read in readers:
            with suppress(InputError):
                read(column)


def read_area_ids(path: Path) -> None:
    geography, table, recipe = join_to_map(
        read_boundaries(SQUARES), open_table(path, Recipe()), Recipe(), set(), Report()
    )
    geography.index.locate(read_ids(table, recipe.id or "", "id"))


def read_study(path: Path) -> None:
    load_study(_squares(), path, **{"cases": "cases", "total": "total"} | STUDIES[int(path.suffix[1:])][0])


def read_roles(path: Path) -> None:
    if path.suffix == ".cas":
        load_study(_squares(), path, period="date")
        return
    role, choices, _ = ROLES[int(path.suffix[1:])]
    given: dict[str, Any] = {"data": BY_AGE, "cases": "cases", "total": "total", role: path}
    load_study(_squares(), **given | choices)


def read_recipe(path: Path) -> None:
    load_study(_squares(), RECIPE_TABLE, recipe=path)


@cache
def _squares() -> Study:
    return load_study(SQUARES, SQUARES[["GEOID"]].assign(cases=1, total=2), cases="cases", total="total")


def read_areas(path: Path) -> None:
    boundaries = read_boundaries(path)
    make_areas(boundaries, map(str, range(len(boundaries.frame))))


def targets(folder: Path) -> dict[str, tuple[Callable[[Path], Any], Seeds]]:
    def texts(suffix: str, *contents: Any) -> Seeds:
        return [(suffix, (each if isinstance(each, str) else json.dumps(each)).encode()) for each in contents]

    def written(suffix: str, frame: gpd.GeoDataFrame = SQUARES, **options: Any) -> Seeds:
        (path := folder / f"seed{suffix}").unlink(missing_ok=True)
        frame.to_file(path, **options)
        return [(suffix, path.read_bytes())]

    with xlsxwriter.Workbook(book := io.BytesIO()) as made:
        made.add_worksheet().write_column(0, 0, ["fips", 37001, 37003])
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("map.geojson", SQUARES.to_json())
    points = SQUARES.set_geometry(SQUARES.representative_point())
    choices = {"cases": "cases", "total": "total", "roles": "s=status:ok,v=version", "period": "week"}
    recipe = load_study(_squares(), RECIPE_TABLE, **choices).about.resolved
    spaced = [
        "fips  area name  cases\n37001  New Alder  12\n37003  Birch  NA\n",
        '"a" "b"\n"1" 3 "x y"\n"2" 4 NA\n',
    ]
    return {
        "Delimited and spaced text": (read_table, texts(".txt", TABLE, TABLE.replace(",", "\t"), *spaced)),
        "SaTScan, JSON and workbook tables": (
            read_table,
            texts(".cas", "A 1 2001/11/3 2\r\nB\t2\t2001/11/4 1\r\n")
            + texts(".pop", "A 73 155 1\nB 82 99 2\n")
            + texts(".json", [["n", "state"], ["1", "37"], [None, 45]], [{"a": 1, "b": "x"}, {"a": 2.5}])
            + [(".xlsx", book.getvalue())],
        ),
        "Numbers, markers, dates, codings and units": (
            read_cells,
            texts(".csv", *("sep=;\n" + "\n".join(cells) for cells in CELLS)),
        ),
        "Area IDs, names and coordinates": (read_area_ids, texts(".csv", *IDS)),
        "Periods, bands, filters, wide tables and totals": (
            read_study,
            [(f".{number}", table.encode()) for number, (_, table) in enumerate(STUDIES)],
        ),
        "Roles, flags, further tables and SaTScan's times": (
            read_roles,
            [(f".{number}", table.encode()) for number, (*_, table) in enumerate(ROLES)]
            + texts(".cas", *SATSCAN_TIMES),
        ),
        "Recipes": (read_recipe, [(".toml", as_toml(recipe))]),
        "GeoJSON, TopoJSON and Esri JSON": (
            read_areas,
            texts(".json", SQUARES.to_json(), points.to_json(), TOPOLOGY, ESRI, ESRI),
        ),
        "KML": (read_areas, written(".kml", driver="KML") + written(".kml", points, driver="KML")),
        "Tables of points": (
            read_areas,
            texts(".geo", "A 35.1 -106.6\nB 33.9 -108.4\nC 33.9 -108.4\n", "A 350 120\nB 20 30\n")
            + texts(".csv", "id,lon,lat,x_km,y_km\na,-80,35,1,2\nb,-79,36,90,110\n"),
        ),
        "GeoPackage and ZIP": (
            read_areas,
            [*written(".gpkg", spatial_index=False), (".zip", packed.getvalue())],
        ),
    }


def mutated(content: bytes, rng: random.Random) -> bytes:
    """Binary files keep their length, and change mostly where they hold something."""
    if content.startswith((b"PK", b"SQLite")):
        changed, used = bytearray(content), np.flatnonzero(np.frombuffer(content, np.uint8))
        for _ in range(rng.choice((1, 2, 8))):
            changed[rng.choice(used)] = rng.randrange(256)
        return bytes(changed if rng.random() < 0.95 else changed[: rng.randrange(len(changed))])
    parts = re.findall(rb'-?[\d.]+|"\w*"|[A-Za-z]+|.', content, re.DOTALL)
    words = [j for j, part in enumerate(parts) if len(part) > 1 or part.isalnum()]
    for _ in range(rng.choice((1, 1, 2, 3, 6))):
        at, span = (
            rng.choice(words) if rng.random() < 0.6 else rng.randrange(len(parts)),
            rng.choice((1, 1, 2, 5, 20)),
        )
        new = rng.choice([rng.choice(TOKENS), rng.choice(parts), parts[rng.choice(words)], rng.randbytes(1)])
        match rng.randrange(6):
            case 0:
                parts[at : at + span] = [b""] * len(parts[at : at + span])
            case 1:
                parts[at] = (b"".join(parts[at : at + span]) * rng.choice((2, 3, 300)))[:100_000]
            case 2:
                parts[at] += new
            case _:
                parts[at] = new
    return b"".join(parts)


def fuzz(read: Callable[[Path], Any], seeds: Seeds, folder: Path, seconds: float, seed: int) -> None:
    def hung(*_: Any) -> None:
        raise RuntimeError("hung")

    signal.signal(signal.SIGVTALRM, hung)
    warnings.simplefilter("ignore")
    rng, tried, accepted, finds = random.Random(seed), 0, 0, {}
    while time.process_time() < seconds:
        suffix, content = rng.choice(seeds)
        (path := folder / f"input{suffix}").write_bytes(mutated(content, rng))
        signal.setitimer(signal.ITIMER_VIRTUAL, HANG)
        try:
            read(path)
            accepted += 1
        except InputError:
            pass
        except BaseException as error:
            ours = [
                frame
                for frame in traceback.extract_tb(error.__traceback__)
                if "surveillance" in frame.filename
            ]
            place = f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
            if place not in finds:
                finds[place] = f"{path.rename(folder / f'find{len(finds)}{suffix}')}: {str(error)[:100]!r}"
        tried += 1
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    (folder / "result").write_text(json.dumps([tried, accepted, time.process_time(), finds]))


def main(quick: bool = False, seconds: float = 600, seed: int = 0) -> None:
    seconds, root = 1 if quick else seconds, Path(tempfile.mkdtemp(prefix="prevalens-fuzz-"))
    running = {}
    for number, (name, (read, seeds)) in enumerate(targets(root).items()):
        (folder := root / str(number)).mkdir()
        process = multiprocessing.get_context("fork").Process(
            target=fuzz, args=(read, seeds, folder, seconds, seed)
        )
        process.start()
        running[name] = process, folder
    print("| Parser | Inputs | Accepted | CPU seconds | Faults |\n|---|---|---|---|---|")
    for name, (process, folder) in running.items():
        process.join(2 * len(running) * seconds + 120)  # they may share one busy core
        if process.exitcode != 0:
            process.kill()
            print(f"| {name} | | | | crashed or hung on the newest input in {folder} |")
            continue
        tried, accepted, cpu, finds = json.loads((folder / "result").read_text())
        faults = "<br>".join(f"{place}, {detail}" for place, detail in finds.items()) or "none"
        print(f"| {name} | {tried:,} | {accepted:,} | {cpu:.0f} | {faults} |")


if __name__ == "__main__":
    main(False, *map(int, sys.argv[1:]))
