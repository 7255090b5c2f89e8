import copy
import json

import pytest

from surveillance.about import About
from surveillance.disclosure.statements import reworded, sentence
from surveillance.notices import Notice, note, pack, people, private, rows, things, unpack, warning


def left_out(count, name="age"):
    template = "{who} in {areas} had no '{column}'."
    return warning("left-out", template, who=people(count, "Kinder"), areas=things(3, "area"), column=name)


def test_a_notice_is_a_string_that_hides_small_counts():
    assert left_out(7) == "Fewer than 11 Kinder in 3 areas had no 'age'."
    assert left_out(1234) == "1,234 Kinder in 3 areas had no 'age'."
    assert left_out(7).figures["who"].value == 7


def test_the_public_wording_follows_the_figures_and_not_the_words():
    assert sentence(left_out(1234), 10, False) == "About 1,240 Kinder in 3 areas had no 'age'."
    assert sentence(left_out(15, "5 cases"), 20, False) == "Fewer than 21 Kinder in 3 areas had no '5 cases'."
    skipped = note(
        "skipped", "Skipped {rows}: {ids}.", rows=rows(33), ids=private("12 Elm St", "see the page")
    )
    assert sentence(skipped, 10, rows_are_people=False) == "Skipped 33 rows: see the page."
    assert sentence(skipped, 10, rows_are_people=True) == "Skipped about 40 rows: see the page."


def test_advice_is_a_part_of_its_own_also_in_public():
    notice = warning("lost", "Lost {who}. [advice] Try {flag}.", who=people(33), flag="--keep [advice] ")
    assert notice == "Lost 33 people. Try --keep [advice] ."
    assert reworded(notice, 10).parts == ("Lost about 40 people.", "Try --keep [advice] .")
    assert reworded(note("tuning", "[advice] Tune it."), 10).parts == ("", "Tune it.")


def test_figures_survive_a_study_and_json():
    about = copy.deepcopy(About(warnings=(left_out(7, "{who}"), "Old text."), intake={"notes": ["Done."]}))
    found = About(**unpack(json.loads(json.dumps(pack(about.as_saved())))))
    assert [(each.kind, each.severity) for each in found.notices] == [
        ("left-out", "warning"),
        ("plain-text", "warning"),
        ("plain-text", "note"),
    ]
    assert found.warnings == about.warnings and found.warnings[0].endswith("'{who}'.")
    assert found.notices[0].figures == about.notices[0].figures
    assert json.loads(found.model_dump_json())["warnings"] == list(about.warnings)


@pytest.mark.parametrize("template", ["{who.value}", "{who:>999999999}"])
def test_a_stored_template_cannot_reach_past_its_figures(template):
    with pytest.raises((KeyError, ValueError)):
        Notice("any", "note", template, {"who": people(3)})
