"""The quick part of `benchmarks/sweep.py`, and that its checks notice what they are for."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import sweep_checks
from benchmarks.sweep import QUICK, accepted, faults_of
from benchmarks.sweep_studies import STUDIES
from surveillance import fit
from surveillance.disclosure.control import disclose
from surveillance.publish.report.tables import places


@pytest.mark.parametrize("name", QUICK)
def test_no_method_gives_nonsense(name, request):
    if not name.startswith("Example"):
        request.getfixturevalue("shared")
    found = {each.method.name: faults_of(each.run()) for each in accepted(STUDIES[name](), quick=True)}
    assert len(found) >= 8
    assert {method: faults for method, faults in found.items() if faults} == {}


@pytest.fixture(scope="module")
def result():
    return fit(STUDIES["Example, North Carolina"]())


def told(release):
    return " ".join(sweep_checks.faults(release))


@pytest.mark.parametrize(
    ("layer", "change", "said"),
    [
        ("estimate", lambda rates: rates * 3, "does not hold the overall"),
        ("trend", lambda rates: rates * 3, "the map of trend"),
        ("estimate_lower", np.negative, "falls to -"),
        ("trend", lambda rates: np.append(1e-141, rates[1:]), "falls to 1e-141"),
        ("estimate", lambda rates: np.append(0.5, rates[1:]), "no crude rate is above"),
    ],
)
def test_it_notices_an_impossible_figure(result, layer, change, said):
    step = replace(result.step(), layers=result.step().layers | {layer: change(result.step().layers[layer])})
    assert said in told(disclose(replace(result, steps=(step,), selected=0), audience="internal"))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda text: text.replace("All 100", "All 99"), "has 99 where the tables give 100"),
        (
            lambda text: text.replace("Highest", "Some 7 places did well. Highest"),
            "no table gives the figure",
        ),
    ],
)
def test_it_notices_a_sentence_that_the_tables_do_not_bear_out(result, change, said):
    release = disclose(result, audience="internal")
    vars(release)["findings"] = list(map(change, release.findings))
    assert said in told(release)


def test_it_notices_a_table_that_another_place_leads(result, monkeypatch):
    release = disclose(result, audience="internal")
    reversed_ = {heading: replace(table, rows=table.rows[::-1]) for heading, table in places(release).items()}
    monkeypatch.setattr(sweep_checks, "places", lambda release: reversed_)
    assert "leads the table" in told(release)
