import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import surveillance

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize(
    ("file", "declared"),
    [
        ("requirements.txt", PROJECT["dependencies"]),
        ("requirements-dev.txt", PROJECT["optional-dependencies"]["dev"]),
    ],
)
def test_requirements_pin_what_is_declared(file, declared):
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / file).read_text(encoding="utf-8"), re.MULTILINE))
    wanted = [Requirement(line) for line in declared]
    assert sorted(pins) == sorted(requirement.name for requirement in wanted)
    assert all(pins[requirement.name] in requirement.specifier for requirement in wanted)


def test_the_public_names_stay():
    for name in ("InputError", "Result", "Study", "export", "fit", "load_study"):
        assert getattr(surveillance, name).__name__ == name


def test_links_between_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
