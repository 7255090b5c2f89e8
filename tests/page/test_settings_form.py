import pytest

from callbacks import settings_form
from surveillance.methods.analysis import parse_settings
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
