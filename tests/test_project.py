import ast
import platform
import re
import runpy
import sys
import tomllib
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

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
    """The lock holds what is declared, all that those need in turn, and nothing else."""
    lines = (ROOT / file).read_text(encoding="utf-8").splitlines()
    locked = [Requirement(line) for line in lines if line[:1].isalnum()]
    assert "--only-binary :all:" in lines
    pins = {pin.name: next(iter(pin.specifier)).version for pin in locked if applies(pin)}
    waiting, reached = [Requirement(line) for line in {*declared, *PROJECT["dependencies"]}], set()
    while waiting:
        wanted = waiting.pop()
        name = canonicalize_name(wanted.name)
        assert pins[name] in wanted.specifier, wanted
        for extra in {(name, each) for each in ("", *wanted.extras)} - reached:
            reached.add(extra)
            waiting += [each for each in map(Requirement, requires(name) or ()) if applies(each, extra[1])]
    assert sorted(pins) == sorted({name for name, _ in reached})


def applies(requirement, extra=""):
    return not requirement.marker or requirement.marker.evaluate({"extra": extra})


def test_whatever_the_source_imports_is_declared():
    ours = ("app", "cli", "callbacks", "surveillance", "workers")
    files = [path for name in ours for path in (*ROOT.glob(f"{name}.py"), *ROOT.glob(f"{name}/**/*.py"))]
    imported = set()
    for node in (node for path in files for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
            imported |= {name.partition(".")[0] for name in names}
    declared, homes = {Requirement(line).name for line in PROJECT["dependencies"]}, packages_distributions()
    foreign = imported - {*ours, *sys.stdlib_module_names}
    assert [name for name in foreign if declared.isdisjoint(map(canonicalize_name, homes[name]))] == []


@pytest.mark.parametrize(
    ("python", "system", "machine", "release", "needs"),
    [
        ((3, 14, 0), "Linux", "aarch64", "2.28", None),
        ((3, 11, 0), "Darwin", "arm64", "14.1", None),
        ((3, 15, 0), "Linux", "x86_64", "2.36", "3.11 to 3.14"),
        ((3, 12, 0), "Linux", "x86_64", "2.17", "glibc 2.28"),
        ((3, 12, 0), "Darwin", "x86_64", "15.0", "Apple silicon"),
        ((3, 12, 0), "Darwin", "arm64", "13.6", "macOS 14"),
    ],
)
def test_an_unsupported_computer_is_told_what_it_needs(monkeypatch, python, system, machine, release, needs):
    lacking = runpy.run_path(str(ROOT / ".ci" / "platforms.py"))["lacking"]
    answers = {"system": system, "machine": machine, "mac_ver": (release,), "libc_ver": ("glibc", release)}
    with monkeypatch.context() as patch:
        for name, answer in (answers | {"platform": system}).items():
            patch.setattr(platform, name, lambda answer=answer: answer)
        patch.setattr(sys, "version_info", python)
        found = lacking()
    assert needs in found if needs else not found


def test_the_public_names_stay():
    for name in (
        "InputError",
        "Result",
        "Study",
        "export",
        "fit",
        "load_study",
        "read_bundle",
        "add_period",
        "compare_signals",
    ):
        assert getattr(surveillance, name).__name__ == name
    for name in ("DamagedFileError", "DiskFullError", "NewerFormatError", "Question"):
        assert issubclass(getattr(surveillance, name), surveillance.InputError)


def test_no_entry_point_imports_the_one_above_it():
    tree = ast.parse((ROOT / "app.py").read_bytes())
    assert "cli" not in {
        getattr(node, "module", None) or getattr(node, "name", None) for node in ast.walk(tree)
    }


def test_links_between_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
