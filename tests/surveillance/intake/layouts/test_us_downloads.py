"""Synthetic figures in the layouts in which US agencies give their files."""

import csv
import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from surveillance import load_study
from surveillance.errors import InputError
from surveillance.intake import preview

TRACTS = [f"09001{number:04d}00" for number in range(101, 113)]
COUNTIES = [f"09{number:03d}" for number in range(1, 24, 2)]
AGES = [
    *("Under 5 years", "5 to 9 years", "10 to 14 years", "15 to 17 years", "18 and 19 years", "20 years"),
    *("21 years", "22 to 24 years", *(f"{age} to {age + 4} years" for age in range(25, 60, 5))),
    *("60 and 61 years", "62 to 64 years", "65 and 66 years", "67 to 69 years", "70 to 74 years"),
    *("75 to 79 years", "80 to 84 years", "85 years and over"),
]
FIRST = np.array([0 if age.startswith("Under") else int(age[:2]) for age in AGES])
RNG = np.random.default_rng(0)
PEOPLE = RNG.integers(5, 200, (12, 2, 23)) * (RNG.random((12, 2, 23)) > 0.1)  # areas x male, female x ages
TOTALS = PEOPLE.sum(axis=(1, 2))
LINES = np.column_stack(
    [TOTALS, *(np.column_stack([each.sum(axis=1), each]) for each in PEOPLE.swapaxes(0, 1))]
)
LABELS = [
    "Total:",
    *(f"Total:!!{sex}:{age}" for sex in ("Male", "Female") for age in ("", *map("!!{}".format, AGES))),
]
NAMES = [f"Census Tract {each[6:9]}; Fairfield County; Connecticut" for each in TRACTS]
CASES = pd.DataFrame({"tract": TRACTS, "cases": TOTALS // 50})


def download(folder, stem="ACSDT5Y2022.B01001", ids=None):
    """As data.census.gov does: a byte-order mark, quotes, two rows of headings and a last empty column."""
    is_acs = stem.startswith("ACS")
    kinds = {"E": "Estimate!!", "M": "Margin of Error!!"} if is_acs else {"N": " !!"}
    rows = [
        ["GEO_ID", "NAME", *(f"{stem.split('.')[1]}_{j:03d}{k}" for j in range(1, 50) for k in kinds)],
        ["Geography", "Geographic Area Name", *(kind + label for label in LABELS for kind in kinds.values())],
    ]
    for area, name, lines in zip(ids or map("1400000US{}".format, TRACTS), NAMES, LINES, strict=True):
        rows.append(
            [area, name, *(cell for n in lines for cell in (n, "*****" if n % 7 else 12)[: len(kinds)])]
        )
    with zipfile.ZipFile(
        path := folder / f"{stem}_2024-05-01T101500.zip", "w", zipfile.ZIP_DEFLATED
    ) as archive:
        text = "".join("".join(f'"{cell}",' for cell in row) + "\n" for row in rows)
        archive.writestr(f"{stem}-Data.csv", text.encode("utf-8-sig"))
        archive.writestr(f"{stem}-Column-Metadata.csv", '"Column Name","Label"\n"GEO_ID","Geography"\n')
        archive.writestr(f"{stem}-Table-Notes.txt", "Synthetic.")
    return path


def unzipped(folder):
    with zipfile.ZipFile(download(folder)) as archive:
        return archive.extract(archive.namelist()[0], folder)


def api(folder, pattern="B01001_{:03d}E"):
    rows = [["NAME", *map(pattern.format, range(1, 50)), "state", "county", "tract"]]
    rows += [
        [n, *map(str, row), a[:2], a[2:5], a[5:]] for a, n, row in zip(TRACTS, NAMES, LINES, strict=True)
    ]
    (path := folder / "acs5.json").write_text(json.dumps(rows))
    return path


def tidycensus(folder, pattern="B01001_{:03d}", value="estimate"):
    rows = [
        (area, name, pattern.format(j), count, 12)
        for area, name, lines in zip(TRACTS, NAMES, LINES, strict=True)
        for j, count in enumerate(lines, 1)
    ]
    frame = pd.DataFrame(rows, range(1, len(rows) + 1), ["GEOID", "NAME", "variable", value, "moe"])
    frame.to_csv(path := folder / "tidy.csv", quoting=csv.QUOTE_NONNUMERIC)  # with R's row names
    return path


LAYOUTS = {
    "ACS zip": download,
    "ACS unzipped": unzipped,
    "P12 zip": lambda folder: download(folder, "DECENNIALDHC2020.P12"),
    "ACS API": api,
    "2010 API": lambda folder: api(folder, "P012{:03d}"),
    "tidycensus ACS": tidycensus,
    "tidycensus P12": lambda folder: tidycensus(folder, "P12_{:03d}N", "value"),
}


@pytest.fixture(scope="module")
def tracts(row_of_squares):
    return row_of_squares(TRACTS)


def by_area(study, column="total"):
    return study.cells.groupby("area")[column].sum().to_numpy()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_sex_by_age_meets_reference_rates(tracts, tmp_path, layout):
    rate = np.array([[0.001], [0.002]]) * np.arange(1, 19)
    bands = [*(f"{age}-{age + 4}" for age in range(0, 85, 5)), "85+"]
    rates = pd.DataFrame({"sex": np.repeat(["M", "F"], 18), "age": bands * 2, "rate": rate.ravel()})
    study = load_study(tracts, CASES, population=LAYOUTS[layout](tmp_path), reference_rates=rates)
    np.testing.assert_allclose(by_area(study, "expected"), (PEOPLE * rate[:, FIRST // 5]).sum(axis=(1, 2)))
    assert study.about.denominators["people"].used == TOTALS.sum()
    assert not study.about.warnings


def test_sex_by_age_as_denominators(tracts, tmp_path):
    path = download(tmp_path)
    for choices in (
        {"population": path},
        *({role: path, "total": "B01001_001E"} for role in ("population", "area_data")),
    ):
        assert by_area(load_study(tracts, CASES, cases="cases", **choices)).tolist() == TOTALS.tolist()
    assert (
        by_area(load_study(tracts, path, cases="B01001_002E", total="B01001_001E")).tolist()
        == TOTALS.tolist()
    )
    children = load_study(tracts, CASES, population=path, where="age<18")
    assert by_area(children).tolist() == PEOPLE[:, :, :4].sum(axis=(1, 2)).tolist()
    assert preview(tracts, CASES, population=path).form == "cases"


def test_its_bands_are_joined_into_those_of_the_cases(tracts, tmp_path):
    bands = {"0-19": FIRST < 20, "20-64": (FIRST >= 20) & (FIRST < 65), "65+": FIRST >= 65}
    cases = CASES.merge(pd.DataFrame({"age_group": [*bands]}), "cross")
    study = load_study(tracts, cases, population=download(tmp_path), standard="us2000")
    totals = study.cells.groupby(study.strata["age_group"], observed=True)["total"].sum()
    assert totals.to_dict() == {band: PEOPLE[:, :, inside].sum() for band, inside in bands.items()}
    assert len(study.standard["groups"]) == 3


def test_a_list_of_cases_with_ages_is_standardised(tracts, tmp_path):
    area, sex, band = np.nonzero(PEOPLE > 100)
    cases = pd.DataFrame(
        {"tract": np.array(TRACTS)[area], "sex": np.array(["M", "F"])[sex], "age": FIRST[band]}
    )
    study = load_study(tracts, cases, case_list=True, population=download(tmp_path), standard="us2000")
    assert (by_area(study).tolist(), study.cells["cases"].sum()) == (TOTALS.tolist(), len(cases))
    assert len(study.standard["groups"]) == 18
    adults = load_study(
        tracts, cases, case_list=True, population=download(tmp_path), covariates="age", where="age>=18"
    )
    assert [*adults.strata["age"].cat.categories[:2]] == ["18-19", "20-24"]
    assert by_area(adults).tolist() == PEOPLE[:, :, FIRST >= 18].sum(axis=(1, 2)).tolist()


@pytest.mark.parametrize("layout", ["ACS zip", "ACS API"])
def test_patients_are_weighted_to_it(tracts, tmp_path, layout):
    rng = np.random.default_rng(1)
    patients = pd.DataFrame(
        {
            "tract": rng.choice(TRACTS, 2000),
            "sex": rng.choice(["M", "F"], 2000, p=[0.2, 0.8]),
            "age": rng.choice(["18-44", "45-64", "65+"], 2000),
            "ill": rng.integers(0, 2, 2000),
        }
    )
    study = load_study(tracts, patients, outcome="ill", population=LAYOUTS[layout](tmp_path))
    weighted = study.cells.groupby(study.strata["sex"], observed=True)["weighted_total"].sum()
    adults = PEOPLE[:, :, FIRST >= 18]
    assert weighted["M"] / weighted.sum() == pytest.approx(adults[:, 0].sum() / adults.sum())


def test_other_census_tables(tracts, told):
    total = pd.DataFrame({"GEOID": TRACTS, "B01003_001E": TOTALS, "B01003_001M": 9})
    assert by_area(load_study(tracts, CASES, population=total)).tolist() == TOTALS.tolist()
    race = pd.DataFrame({"GEOID": TRACTS} | {f"B01001B_{j:03d}E": LINES[:, j] + 50 for j in range(1, 32)})
    study = load_study(tracts, CASES, population=race, where=["age>=75", "sex=Female"])
    assert by_area(study).tolist() == (race["B01001B_030E"] + race["B01001B_031E"]).tolist()
    assert "'Female 85+'" in told(load_study(tracts, CASES, population=race.drop(columns="B01001B_031E")))


def test_downloads_that_cannot_serve_say_what_to_do(tracts, tmp_path):
    with zipfile.ZipFile(path := download(tmp_path), "a") as archive:
        archive.writestr("ACSDT5Y2021.B01001-Data.csv", "")
    screen = pd.DataFrame(
        {"Label (Grouping)": ["Total:"], "Census Tract 101; Connecticut!!Estimate": "4,100"}
    )
    for table, words in ((path, "several tables or years"), (screen, "download it as ZIP")):
        with pytest.raises(InputError, match=words):
            load_study(tracts, CASES, population=table)


ZCTAS = [f"068{number:02d}" for number in range(12)]
FULL = [f"1400000US{each}" for each in TRACTS]
PARTS = {"STATEFP": "09", "COUNTYFP": "001", "TRACTCE": [each[5:] for each in TRACTS]}
BOUNDARIES = {
    "TIGER/Line": PARTS | {"GEOID": TRACTS, "GEOIDFQ": FULL, "NAME": [each[6:9] for each in TRACTS]},
    "TIGER/Line 2020": {f"{name}20": each for name, each in (PARTS | {"GEOID": TRACTS}).items()},
    "cartographic": PARTS | {"AFFGEOID": FULL, "GEOID": TRACTS},
    "only AFFGEOID": {"AFFGEOID": FULL},
    "only GEOIDFQ": {"GEOIDFQ": FULL},
    "ZCTAs": {"ZCTA5CE20": ZCTAS, "GEOID20": ZCTAS, "GEOIDFQ20": [f"860Z200US{each}" for each in ZCTAS]},
    "only ZCTA5CE20": {"ZCTA5CE20": ZCTAS},
}


@pytest.mark.parametrize("kind", BOUNDARIES)
def test_the_ids_of_census_boundaries_join(tracts, tmp_path, kind):
    areas = tracts[["geometry"]].assign(**BOUNDARIES[kind], ALAND=np.arange(12) * 7919 + 10**6).to_crs(4269)
    areas.to_file(tmp_path / "tl.shp")
    with zipfile.ZipFile(path := tmp_path / "tl_2023.zip", "w") as archive:
        for part in tmp_path.glob("tl.*"):
            archive.write(part, part.name)
        archive.writestr("tl.shp.iso.xml", "<metadata/>")
    ids = ZCTAS if "ZCTA" in kind else TRACTS
    people = download(tmp_path, ids=[f"860Z200US{each}" for each in ZCTAS] if ids is ZCTAS else None)
    cases = pd.DataFrame({"area": map(int, ids), "cases": CASES["cases"]})
    assert by_area(load_study(path, cases, population=people)).tolist() == TOTALS.tolist()


@pytest.mark.parametrize(("vintage", "codes"), [(2023, 5), (2019, 12)])
def test_population_estimates(row_of_squares, tmp_path, vintage, codes):
    rows = []
    for county, people in zip(COUNTIES, PEOPLE[:, :, :18], strict=True):
        for code in range(1, codes + 1):
            for group, (male, female) in enumerate([people.sum(axis=1) * code, *(people.T * code)]):
                place = "050", "09", county[2:], "Connecticut", f"Made-up {county} County"
                rows.append((*place, code, group, male + female, male, female, male // 2))
    names = [
        "SUMLEV",
        "STATE",
        "COUNTY",
        "STNAME",
        "CTYNAME",
        "YEAR",
        "AGEGRP",
        "TOT_POP",
        "TOT_MALE",
        "TOT_FEMALE",
        "WA_MALE",
    ]
    pd.DataFrame(rows, columns=names).to_csv(
        path := tmp_path / f"cc-est{vintage}-alldata-09.csv", index=False
    )
    areas, cases = row_of_squares(COUNTIES), CASES.assign(tract=COUNTIES)
    study = load_study(areas, cases, population=path, where=[f"year={vintage}", "age<10"])
    assert by_area(study).tolist() == (PEOPLE[:, :, :2].sum(axis=(1, 2)) * codes).tolist()
    with pytest.raises(InputError, match="vintage"):
        load_study(areas, cases, population=path.rename(tmp_path / "people.csv"))


@pytest.mark.parametrize(
    ("ages", "opener", "first"),
    [(19, gzip.open, 14), (20, open, 14), (86, gzip.open, 65)],
    ids=["19", "20", "single"],
)
def test_seer(row_of_squares, tmp_path, ages, opener, first):
    people = np.random.default_rng(2).integers(0, 40, (2, 12, 3, 2, ages))
    lines = [
        f"{2020 + year}CT{COUNTIES[county]}02{race + 1}0{sex + 1}{age:02d}{count:08d}\r\n"
        for (year, county, race, sex, age), count in np.ndenumerate(people)
        if count
    ]
    with opener(path := tmp_path / "ct.1990_2021.txt", "wb") as file:
        file.write("".join(lines).encode())
    areas, cases = row_of_squares(COUNTIES), CASES.assign(tract=COUNTIES, year=2021)
    study = load_study(areas, cases, population=path, where=["age>=65", "sex=Female"])
    assert by_area(study).tolist() == people[1, :, :, 1, first:].sum(axis=(1, 2)).tolist()
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        load_study(areas, cases, population=path)


def test_cdc_wonder_as_reference_rates(tracts, tmp_path):
    groups = {"< 1 year": "1", "1-4 years": "1-4"} | {
        f"{a}-{a + 9} years": f"{a}-{a + 9}" for a in range(5, 85, 10)
    }
    groups |= {"85+ years": "85+"}
    deaths = np.outer([3, 2], [9, 6, *range(100, 1000, 100)])
    people = np.array([1000, 4000, *[100_000] * 9])
    names = ["Notes", "Sex", "Sex Code", "Ten-Year Age Groups", "Ten-Year Age Groups Code"]
    lines = ["\t".join([*map('"{}"'.format, names), "Deaths", "Population", "Crude Rate"])]
    for sex, counts in zip(("Male", "Female"), deaths, strict=True):
        for (label, code), count, size in zip(groups.items(), counts, people, strict=True):
            rate = "Unreliable" if count < 20 else f"{count / size * 1e5:.1f}"
            lines.append(f'\t"{sex}"\t"{sex[0]}"\t"{label}"\t"{code}"\t{count}\t{size}\t{rate}')
        lines.append(f'\t"{sex}"\t"{sex[0]}"\t"Not Stated"\t"NS"\t12\tNot Applicable\tNot Applicable')
        lines.append(f'"Total"\t"{sex}"\t"{sex[0]}"\t\t\t{counts.sum() + 12}\t{people.sum()}\t1000.0')
    lines += [
        '"---"',
        '"Dataset: Synthetic"',
        '"Query Parameters:"',
        '"Group By: Sex; Ten-Year Age Groups"',
        '"---"',
    ]
    (path := tmp_path / "Underlying Cause of Death.txt").write_text("\n".join(lines))
    rate = np.column_stack([deaths[:, :2].sum(axis=1) / 5000, deaths[:, 2:] / 100_000])
    study = load_study(tracts, CASES, population=download(tmp_path), reference_rates=path)
    np.testing.assert_allclose(
        by_area(study, "expected"), (PEOPLE * rate[:, (FIRST + 5) // 10]).sum(axis=(1, 2))
    )
