import numpy as np
import pandas as pd

from benchmarks.studies import grid_layout
from benchmarks.time_design import study_over_time
from surveillance.result import Result, Step
from surveillance.signals import compare_signals


def run(periods, clusters=None, **marks):
    """A result on a row of 20 areas. Each layer is given as {value: areas}."""
    study = study_over_time(grid_layout(1, 20), cases=np.ones((periods, 20)), total=np.full((periods, 20), 9))
    layers = {name: np.zeros(20) for name in marks}
    for name, values in marks.items():
        for value, areas in values.items():
            layers[name][areas] = value
    return Result(study, np.arange(20), (Step({}, {}, layers, clusters),))


def test_outliers_and_districts_are_new_ongoing_or_gone():
    before = run(3, flag={1: [0, 2, 4]}, drift={1: [6, 7, 8], -1: [12, 13, 14]})
    after = run(4, flag={1: [0, 19], -1: [4]}, since={4: [4, 19], 1: [0]}, drift={1: [8, 9, 10, 15, 16, 17]})
    signals = compare_signals(before, after)
    assert signals.table.drop(columns="area_ids").to_numpy().tolist() == [
        ["new", "district", "up", "A000016", 3, ""],
        ["new", "outlier", "low", "A000004", 1, "2018"],
        ["new", "outlier", "high", "A000019", 1, "2018"],
        ["ongoing", "district", "up", "A000009", 3, ""],
        ["ongoing", "outlier", "high", "A000000", 1, "2015"],
        ["gone", "district", "down", "A000013", 3, ""],
        ["gone", "outlier", "high", "A000002", 1, ""],
        ["gone", "outlier", "high", "A000004", 1, ""],
    ]
    assert signals.sentences()[:3] == [
        "Signals since 2017: 3 new, 2 ongoing, 3 gone.",
        "New, 1 drifting district: 3 areas around A000016 (up).",
        "New, 2 outliers: A000004 (low), A000019 (high).",
    ]


def test_a_cluster_is_known_by_its_areas_and_not_by_its_number():
    table = pd.DataFrame({"cluster": [1, 2, 3], "direction": "high", "start": ["2016", "2017", "2015"]})
    before = run(3, table, cluster={1: [1, 2, 3], 2: [8]}, flag={1: [1, 2, 3, 8]})
    after = run(4, table, cluster={1: [15], 2: [3, 4]}, flag={1: [3, 4, 15]})
    assert compare_signals(before, after).table[
        ["status", "signal", "since", "area_ids"]
    ].to_numpy().tolist() == [
        ["new", "cluster", "2016", "A000015"],
        ["ongoing", "cluster", "2017", "A000003; A000004"],
        ["gone", "cluster", "2017", "A000008"],
    ]


def test_a_quiet_map_says_so():
    signals = compare_signals(run(2), run(3))
    assert signals.table.empty and signals.sentences() == [
        "There are no signals, and none has come or gone since 2016."
    ]
