from dataclasses import replace
from itertools import combinations

import numpy as np
import shapely

from benchmarks.studies import grid_layout, make_study
from surveillance.publish import ExportOptions
from surveillance.publish.maps.canvas import Canvas
from surveillance.publish.maps.drawing import _figure
from surveillance.publish.maps.style import house_style
from surveillance.publish.outputs import Outputs


def drawn(result, **options):
    sheet = Outputs(result, ExportOptions.of(options)).main
    with house_style():
        figure = _figure(sheet, Canvas.of(sheet.places, sheet.extent))
        boxes = [{text: text.get_window_extent() for text in axes.texts} for axes in figure.axes]
    return figure.axes, boxes


def grid(by_hand, size, layers, **columns):
    study = make_study(grid_layout(size, size), cases=np.full(size**2, 40), total=np.full(size**2, 200))
    return by_hand(replace(study, areas=study.areas.assign(**columns)), layers, main_layer="crude")


def test_names_neither_collide_nor_leave_the_map(by_hand):
    flags = np.isin(np.arange(100), [0, 1, 2, 11, 12, 99])
    names = {
        "name": [f"A long name {number}" for number in range(100)],
        "region": [f"R{i // 20}" for i in range(100)],
    }
    result = grid(by_hand, 10, {"flag": flags}, **names)
    (axes,), (boxes,) = drawn(result)
    assert {"R0", "R4", "A long name 0", "A long name 99"} <= {text.get_text() for text in boxes}
    assert not any(one.overlaps(other) for one, other in combinations(boxes.values(), 2))
    assert all(axes.bbox.contains(*corner) for box in boxes.values() for corner in box.corners())
    assert drawn(result, labels=False)[1] == [{}]


def test_clusters_are_numbered_where_they_lie(by_hand):
    cluster = np.select([np.arange(16) < 4, np.arange(16) == 15], [2, 1])
    (axes,), _ = drawn(grid(by_hand, 4, {"cluster": cluster, "flag": cluster > 0}), labels=False)
    places = {text.get_text(): np.sign(text.get_position()) for text in axes.texts}
    assert (places["1"].tolist(), places["2"][1]) == ([1, 1], -1)


def test_a_city_of_tiny_areas_gets_an_inset_and_an_even_map_none(by_hand):
    even = grid(by_hand, 12, {})
    shapes = even.study.areas.geometry.to_numpy().copy()
    shapes[:60] = shapely.transform(shapes[:60], lambda points: points / 15 + 0.03)
    city = replace(even, study=replace(even.study, areas=even.study.areas.set_geometry(shapes)))
    assert [len(drawn(*case)[0]) for case in ([even], [city])] == [1, 2]
    assert len(drawn(city, inset=False)[0]) == 1
    whole, inset = drawn(city)[0]
    centres = Canvas.of(city.study.areas).inside(shapes[:60])
    assert all(inset.viewLim.contains(*centre) for centre in centres)
    assert inset.bbox.width / inset.viewLim.width >= 2.5 * whole.bbox.width / whole.viewLim.width


def test_an_extent_is_what_the_map_shows(by_hand):
    degree = 111.195
    (axes,), _ = drawn(grid(by_hand, 10, {}), extent=np.divide([2, 2, 5, 4], degree).tolist())
    np.testing.assert_allclose(axes.viewLim.size, [3, 2], rtol=0.01)
