import json
import re
from pathlib import Path

import pytest

from surveillance.about import About
from surveillance.notices import unpack

ROOT = Path(__file__).resolve().parents[2]
SAVED = sorted((ROOT / "tests" / "fixtures").glob("format-*/studies/*/data/study.json"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.parents[1].name)
def test_a_saved_record_becomes_fields_and_is_given_back_whole(path):
    saved = unpack(json.loads(path.read_text("utf-8")))["about"]
    about = About(**saved)
    assert about.match.areas == 16 and about.patient_rows is False and about.form == saved["intake"]["form"]
    assert about.intake == saved["intake"]


def test_the_dictionary_is_only_a_copy():
    about = About(recipe={"covariates": ["sex"]})
    about.intake["recipe"]["covariates"].append("age")
    assert about.recipe == {"covariates": ["sex"]}
    with pytest.raises(TypeError):
        about.changed(intake={"cases_only": True})


def test_only_the_summary_touches_the_dictionary():
    files = (
        path for name in ("callbacks", "surveillance", "workers") for path in (ROOT / name).rglob("*.py")
    )
    users = [path.name for path in files if re.search(r"about\.intake\b", path.read_text("utf-8"))]
    assert users == ["summary.py"]
