"""Whether the page's maps and an export's are the same."""

from dataclasses import replace

import numpy as np

from benchmarks.studies import grid_layout
from benchmarks.time_design import study_over_time
from surveillance.publish.maps.classes import LOOKS


def four_years():
    """Six by six areas in two regions, with a rising rate, two outliers and a few small counts."""
    odds = np.outer([0.1, 0.14, 0.2, 0.3], np.geomspace(0.7, 1.4, 36))
    odds[:, 8] *= 3
    odds[2:, 28] *= 3
    total = np.tile(np.where(np.arange(36) % 11 == 5, 25, 500), (4, 1))
    cases = np.random.default_rng(0).binomial(total, odds / (1 + odds))
    study = study_over_time(grid_layout(6, 6), cases=cases, total=total)
    return replace(study, areas=study.areas.assign(region=np.repeat(["South", "North"], 18)))


def assert_same_maps(frame, sheet, rows):
    """`rows` are the areas that the export has. It draws the pinned map first, and the page second."""
    assert [key["label"] for key in frame["keys"][0]] == list(sheet.scheme.labels)
    for pane, drawn in zip(frame["panes"][::-1], sheet.frames, strict=True):
        fills = [frame["fills"][pane["fills"][row]] for row in rows]
        colours, hatches = (
            np.array(sheet.scheme.colours, object)[drawn.classes],
            np.full(len(rows), "", object),
        )
        for name, chosen in drawn.looks.items():
            hatches[chosen], colours[chosen] = LOOKS[name].hatch, LOOKS[name].colour or colours[chosen]
        assert [fill["color"] for fill in fills] == colours.tolist()
        assert [fill.get("hatch", "") for fill in fills] == hatches.tolist()
        flags = np.zeros(len(pane["fills"]))
        for mark in pane["marks"]:
            flags[mark["rows"]] = 1 if mark["shape"] == "up" else -1
        assert flags[rows].tolist() == drawn.flags.tolist()
        assert np.array(pane["groups"] or 0 * flags)[rows].tolist() == drawn.groups.tolist()
