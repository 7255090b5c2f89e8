import numpy as np
import pytest

from benchmarks.studies import grid_layout, make_study
from callbacks.controls import settings_form
from callbacks.controls.method_panel import method_options
from surveillance.analysis import parse_settings
from surveillance.methods.registry import NAMES, get_method


@pytest.mark.parametrize("name", NAMES)
def test_an_untouched_form_gives_back_the_settings_that_it_was_shown(name):
    method = get_method(name)
    settings = parse_settings(method, {"exclusions": True, "neighbours": "knn", "nearest": 4})
    shown = settings.model_dump(mode="json", by_alias=True)
    own, folded = settings_form.form(method, shown)
    entered = {box.id["name"]: box.value for box in [*own.children, *folded.children[1].children]}
    assert set(entered) == set(shown)
    assert parse_settings(method, settings_form.read_form(method, entered)) == settings


def test_the_picker_says_why_a_method_does_not_suit_the_data():
    options = {
        option["value"]: option for option in method_options(make_study(grid_layout(2, 2), value=np.ones(4)))
    }
    assert set(options) == set(NAMES)
    assert options["poisson-clusters"]["disabled"] and not options["adaptive-ridge"]["disabled"]
    assert options["poisson-clusters"]["note"].endswith("this study has continuous values.")
