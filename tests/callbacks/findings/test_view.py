"""What the page computes, on a result small enough to check by eye."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from benchmarks.studies import grid_layout, make_study
from callbacks.charts.diagnostic_charts import log_ticks
from callbacks.controls.penalty_grid import PenaltyGrid
from callbacks.findings import area_story
from callbacks.findings.areas_tab import area_sheet
from callbacks.findings.compare_tab import agreement
from callbacks.map.map_frame import frame
from callbacks.shell import session
from callbacks.shell.scene import Fit, Scene
from callbacks.shell.view import View
from surveillance import fit
from surveillance.publish.maps import packing
from surveillance.wording.terms import VORONOI


@pytest.fixture
def draw(monkeypatch, result):
    monkeypatch.setattr(session, "open_result", lambda study, job: result)
    return lambda **query: frame(View.from_query({"study": "s", "job": "j"} | query))


def test_a_criterion_chooses_only_the_swept_axes(result):
    grid = PenaltyGrid(result)
    assert result.step(grid.best("bic")).penalties == {"lambda1": 4, "fdr": 0.1}
    assert result.step(grid.best("bic", beside=6)).penalties == {"lambda1": 4, "fdr": 0.05}
    assert grid.best("aic") == result.selected
    assert grid.edges(grid.best("bic")) == ["lambda1"]
    assert grid.edges(grid.best("aic")) == []


def test_a_flag_s_range_stops_at_the_first_gap(result):
    assert (
        area_story.stability(Fit(result, 3), 4)
        == "Stays flagged at: Smoothing 2 to 4; False discovery rate 0.05 to 0.1."
    )
    assert (
        area_story.stability(Fit(result, 3), 3)
        == "Stays flagged at: Smoothing 0.5 to 4; False discovery rate 0.1 only."
    )
    assert area_story.stability(Fit(result, 3), 2) == ""


def test_each_area_is_told_why_it_is_or_is_not_flagged(result):
    verdicts = [area_story.verdict(Scene(Fit(result, 3)), row).replace("\xa0", " ") for row in range(6)]
    expected = [
        "no one measured",
        "not the same as zero",
        "(q = 0.900)",
        "Low outlier",
        "(q < 0.001)",
        "exclusions",
    ]
    assert all(words in verdict for words, verdict in zip(expected, verdicts, strict=True)), verdicts
    assert verdicts[4].endswith("its crude rate of 22.5% is 1.41 times the 16.0% expected there.")


def test_no_data_suppressed_excluded_and_unreliable_each_have_their_own_look(draw):
    drawn = draw(layer="baseline")
    looks = [drawn["fills"][index] for index in drawn["panes"][0]["fills"]]
    assert [looks[row]["label"] for row in (0, 1, 5)] == ["No data", "Suppressed in source", "Excluded"]
    crude = draw(layer="crude")
    tiny, ordinary = (crude["fills"][crude["panes"][0]["fills"][row]] for row in (2, 3))
    assert tiny["hatch"] and "hatch" not in ordinary
    assert (
        len({(look["color"], look.get("hatch")) for look in (looks[0], looks[1], looks[5], tiny, ordinary)})
        == 5
    )


def test_the_scale_stays_put_while_sliding_and_is_shared_with_the_pinned_map(draw):
    first, last, both = draw(step="0"), draw(step="7"), draw(step="0", pinned="j", pinned_step="7")
    assert first["keys"][0] == last["keys"][0] == both["keys"][0]
    assert [pane["fills"] for pane in both["panes"]] == [
        first["panes"][0]["fills"],
        last["panes"][0]["fills"],
    ]
    assert first["panes"][0]["fills"] != last["panes"][0]["fills"]


def test_the_difference_is_the_current_map_minus_the_pinned_one(draw):
    def side(step, pinned_step):
        drawn = draw(step=step, pinned="j", pinned_step=pinned_step, difference="true")
        (pane,) = drawn["panes"]
        return np.sign(pane["fills"][3] - len(drawn["keys"][0]) // 2)

    assert (side("0", "7"), side("7", "0"), side("0", "0")) == (1, -1, 0)


def test_the_comparison_lists_disagreements_first(result):
    table = agreement(Scene(Fit(result, 5)), Scene(Fit(result, 3)), np.ones(6, bool))
    assert table[["row", "by"]].to_numpy().tolist() == [[4, "B only"], [3, "Both"]]


def test_baselines_of_different_people_are_not_compared(monkeypatch, result):
    results = {"girls": replace(result, reference=("sex = female",)), "all": result}
    monkeypatch.setattr(session, "open_result", lambda study, job: results[job])
    query = {"study": "s", "job": "girls", "layer": "baseline", "difference": "true"}
    assert frame(View.from_query(query | {"pinned": "girls"}))["layer"] == "baseline"
    unlike = frame(View.from_query(query | {"pinned": "all"}))
    offered = [*dict(unlike["switches"]["map-switch"]).values(), unlike["layer"]]
    assert "baseline" not in offered + [each["value"] for each in unlike["controls"]["map-layer"]["data"]]


def test_estimates_without_a_count_and_caveats_are_marked_on_the_map(monkeypatch, result):
    step = replace(
        result.step(),
        layers={"estimate": np.array([0.1, 0.1, 0.12, 0.2])},
        predicted={"estimate": np.array([0.15, np.nan])},
    )
    about = result.study.about.changed(voronoi=True)
    fields = {"rows": np.arange(1, 5), "steps": (step,), "selected": 0, "details": {"caveat": "Take care."}}
    fitted = replace(result, study=replace(result.study, about=about), main_layer="estimate", **fields)
    monkeypatch.setattr(session, "open_result", lambda *_: fitted)
    drawn = frame(View(study="s", job="j"))
    hatches = [drawn["fills"][index].get("hatch") for index in drawn["panes"][0]["fills"]]
    assert hatches == ["\\", "/", None, None, None, "x"]
    keys = ["No data: predicted from neighbours", "Suppressed in source: estimated", "Excluded"]
    assert [key["label"] for key in drawn["keys"][1]] == keys
    assert drawn["caveats"] == ["Take care.", VORONOI]
    scene = Scene(Fit(fitted, 0))
    assert area_story.verdict(scene, 0).startswith("Predicted")
    assert area_story.verdict(scene, 1).endswith("This is an estimate.")
    assert area_sheet(scene, np.arange(3)).frame["area"].tolist() == ["* A000000", "* A000001", "A000002"]


@pytest.mark.parametrize(("low", "high"), [(3, 900), (5974, 1_517_550), (0.02, 88), (210, 260), (1, 1e12)])
def test_the_funnel_has_few_enough_ticks_to_read(low, high):
    ticks = np.array(log_ticks(low, high))
    assert 1 <= len(ticks) <= 5
    assert low <= ticks[0] and ticks[-1] <= high


def test_a_damaged_address_falls_back_on_defaults(draw):
    assert (
        draw(
            step="99",
            layer="nonsense",
            palette="x",
            classes="400",
            breaks="2,1",
            per="7",
            period="-1",
            pinned_step="2",
        )
        == draw()
    )


def test_a_cluster_is_outlined_and_a_method_s_second_step_is_shown_beside(monkeypatch, result):
    steps = [replace(step, layers=step.layers | {"cluster": np.array([0, 1, 1])}) for step in result.steps]
    monkeypatch.setattr(session, "open_result", lambda *_: replace(result, steps=tuple(steps), beside=0))
    panes = frame(View(study="s", job="j"))["panes"]
    assert [(pane["groups"], pane["marks"]) for pane in panes] == [([0, 0, 0, 1, 1, 0], [])] * 2


def test_packed_rings_unpack_to_the_shapes_in_one_piece_across_the_antimeridian():
    holed = shapely.box(179, 50, 180, 51).difference(shapely.box(179.25, 50.25, 179.75, 50.75))
    two = shapely.MultiPolygon([shapely.box(-180, 50, -179, 51), shapely.box(-178, 52, -177.5, 53)])
    packed = packing.pack([holed, two], [179.5, -179.5])
    rings = [
        [np.cumsum(np.reshape(ring, (-1, 2)), axis=0) / 1e5 for ring in shape] for shape in packed["rings"]
    ]
    assert [[shapely.Polygon(ring).area for ring in shape] for shape in rings] == [[1, 0.25], [1, 0.5]]
    (south, west), (north, east) = packed["bounds"]
    assert (south, north, east - west) == (50, 53, pytest.approx(3.5))
    assert shapely.Polygon(rings[0][0], rings[0][1:]).contains(shapely.Point(packed["points"][0][::-1]))


def test_a_crude_rate_s_verdict_follows_from_the_interval_beside_it():
    # One case in 143 is higher by Wilson's limits, and similar by exact ones.
    study = make_study(grid_layout(1, 3), cases=np.array([1, 50, 52]), total=np.array([143, 10**5, 10**5]))
    scene = Scene(Fit(fit(study, "scan", replicates=19), 0))
    assert area_story.standing(scene, 0).startswith("Higher")
    assert area_story.limits(scene, "crude")[0][0] > 103 / 200_143


def test_counts_beside_a_weighted_rate_say_that_they_are_unweighted(result):
    cells = result.study.cells
    weighted = replace(result.study, cells=cells.assign(weighted_total=2 * cells["total"]))
    assert area_story.main_facts(Scene(Fit(result, 3)), 3)[0] == ("Cases", "40 of 400")
    facts = area_story.main_facts(Scene(Fit(replace(result, study=weighted), 3)), 3)
    assert facts[0] == ("Cases before weighting", "40 of 400")
