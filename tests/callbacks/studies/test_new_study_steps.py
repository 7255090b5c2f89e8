"""The New study dialog's Next button, pressed without a browser."""

import json
import re
import secrets

import geopandas as gpd
import pandas as pd
import pytest

from callbacks.shell.services import services_of
from callbacks.studies.companions import counterpart
from callbacks.studies.intake_report import without_flags
from callbacks.studies.new_study_columns import FORMS, form
from callbacks.studies.new_study_draft import Draft
from surveillance.intake import Recipe


class Flow:
    def __init__(self, app, **files):
        self.client, self.draft, self.uploads = app.server.test_client(), None, {}
        self.key, self.callback = next(
            (key, callback)
            for key, callback in app.callback_map.items()
            if callback["inputs"][0]["id"] == "new-study-next"
        )
        self.upload(**files)

    def upload(self, **files):
        for role, path in files.items():
            self.uploads[role] = {"id": secrets.token_hex(16)}
            query = {"role": role, "name": path.name}
            self.client.put(
                f"/uploads/{self.uploads[role]['id']}", query_string=query, data=path.read_bytes()
            )

    def next(self, answer=None, **choices):
        """The message shown, if any."""
        held = zip(self.callback["state"], (self.draft, self.uploads), strict=False)
        entries = [
            {"id": {"type": "new-study-choice", "name": name}, "property": "value", "value": choices[name]}
            for name in choices
        ]
        body = {
            "output": self.key,
            "inputs": [item | {"value": answer} for item in self.callback["inputs"]],
            "state": [*(store | {"value": value} for store, value in held), [], entries, []],
            "changedPropIds": ["new-study-amend.data" if answer else "new-study-next.n_clicks"],
        }
        self.shown = self.client.post("/_dash-update-component", json=body).json["sideUpdate"]
        self.draft = self.shown["new-study-draft"]["data"]
        return self.shown["new-study-problem"]["children"]

    def answer(self, label):
        """Press the button of a question or an offer."""
        buttons = re.findall(
            r'"children": "([^"]*)"[^{}]*?"data-detail": ("(?:[^"\\]|\\.)*")', json.dumps(self.shown)
        )
        return self.next(json.loads(json.loads(next(detail for text, detail in buttons if label in text))))

    @property
    def report(self):
        return json.dumps(self.shown["new-study-check"])


def test_every_option_has_exactly_one_control():
    offered = set()
    for kind in FORMS:
        files = {"population": {}, "covariance": {}, "crosswalk": {}}
        files |= {"reference_rates": {}} if kind == "cases" else {}
        draft = Draft(
            form=kind, columns={"a": ["1"]}, sheets=["a", "b"], layers=["a", "b"], uploads=files, wide=True
        )
        ids = [getattr(part, "id", None) for section in form(draft) for part in section._traverse()]
        names = [control["name"] for control in ids if control]
        assert len(names) == len(set(names))
        offered.update(names)
    assert offered == set(Recipe.model_fields) - {"rename", "as_period"}  # which Add a period asks for


def test_values_with_a_precision_matrix(make_app, shared):
    folder, app = shared / "utrecht_overweight", make_app()
    files = {"data": folder / "overweight.csv", "precision": folder / "precision_upper.csv"}
    flow = Flow(app, areas=next(folder.glob("*.zip")), **files)
    flow.next()
    assert "goes with Value alone" in flow.next(form="value", value="mrf", se="se_mrf")
    assert flow.next(se="") == ""
    assert "2,615 of 2,615" in json.dumps(flow.shown["new-study-check"])
    assert flow.next() == ""
    services, study_id = services_of(app), flow.shown["new-study-saved"]["data"]
    assert services.store.open(study_id).precision is not None
    assert len(flow.client.get(f"/studies/{study_id}/unmatched.csv").text.splitlines()) == 1 + 340
    assert not any(services.uploads.root.glob("*/*"))


def test_choices_for_another_form_are_kept_but_not_used(make_app, shared):
    folder = shared / "scotland_lip_cancer"
    flow = Flow(make_app(), areas=next(folder.glob("*.gpkg")), data=folder / "lip_cancer.csv")
    assert (flow.next(), flow.draft["form"]) == ("", "expected")
    assert flow.next(form="counts") == "Choose Total or Controls."
    assert flow.next(form="expected", total="cases", covariates=["AFF"]) == ""
    assert "536 cases" in json.dumps(flow.shown["new-study-check"])


def test_messages_name_options_as_the_form_does():
    message = "Turn on Roll up (--roll-up), trim them (--trim 5) or set --date-order. Column '--x' is odd."
    assert without_flags(message) == "Turn on Roll up, trim them or set “Date order”. Column '--x' is odd."


@pytest.fixture
def counties(shared):
    return shared / "nc_sids" / "nc_counties.geojson"


@pytest.mark.parametrize(
    ("case", "choices", "label", "said"),
    [
        ("unlike-measures-pooled", {"form": "value", "value": "Data_Value"}, "Crude", "overall mean is"),
        (
            "percent-as-cases",
            {"form": "counts", "cases": "Percent obese", "total": "measured"},
            "percent",
            "584 cases out of 3,000",
        ),
        ("everyone-is-a-case", {"form": "outcome", "outcome": "obese"}, "no", "out of 24"),
    ],
)
def test_a_question_is_a_choice_and_no_error(make_app, shared, counties, case, choices, label, said):
    flow = Flow(make_app(), areas=counties, data=next((shared.parent / "field_cases" / case).glob("*.csv")))
    flow.next()
    assert (flow.next(**choices, covariates=[]), flow.draft["step"]) == ("", "columns")
    assert (flow.answer(label), flow.draft["step"]) == ("", "check")
    assert said in flow.report
    assert flow.shown["new-study-question"]["children"] is None


def test_a_wide_table_and_a_denominator_in_another_file(make_app, counties, tmp_path):
    ids = [f"37{number:03d}" for number in range(1, 40, 2)]
    pd.DataFrame({"FIPS": ids, "y2020": 20, "y2021": 30}).to_csv(tmp_path / "wide.csv", index=False)
    pd.DataFrame({"FIPS": ids, "people": 1000}).to_csv(tmp_path / "people.csv", index=False)
    flow = Flow(make_app(), areas=counties, data=tmp_path / "wide.csv", area_data=tmp_path / "people.csv")
    flow.next()
    assert (
        flow.next(form="counts", wide=["wide"], cases=["y2020", "y2021"], total=["people"], period="period")
        == ""
    )
    assert "1,000 cases out of 40,000" in flow.report


def test_the_standard_is_never_read_as_a_path_on_the_server(tmp_path):
    def standard(choice):
        return Draft(columns={"a": []}, choices={"standard": choice}).recipe().get("standard")

    assert (standard("us2000"), standard(str(tmp_path / "table.csv"))) == ("us2000", None)


@pytest.fixture
def reception(make_app, shared):
    """Manchester's reception classes, checked, and taken back to the columns."""
    folder = shared / "manchester_child_obesity"
    flow = Flow(make_app(), areas=folder / "manchester_wards.geojson", data=folder / "ncmp_wards.csv")
    flow.next()
    assert flow.next(cases="reception_obese", total="reception_measured", title="Reception obesity") == ""
    assert "Cases: reception_obese \\u00b7 Total: reception_measured" in flow.report
    flow.checked, flow.draft = flow.draft, flow.draft | {"step": "columns"}
    return flow


def test_the_total_and_title_of_one_outcome_do_not_pass_to_another_unasked(reception):
    assert (reception.next(cases="year6_obese"), reception.draft["step"]) == ("", "columns")
    assert reception.answer("Use year6_measured as Total, and clear Title") == ""
    assert "Total: year6_measured" in reception.report and "Name this study" in reception.report
    reception.draft = reception.checked  # as a copy of the browser's tab would still hold
    assert "Go back and check" in reception.next()


def test_new_boundaries_keep_the_choices_and_a_new_table_keeps_none(reception, shared, tmp_path):
    folder = shared / "manchester_child_obesity"
    wards = gpd.read_file(folder / "manchester_wards.geojson")
    wards[[reception.draft["choices"]["area_id"], "geometry"]].set_axis(["key", "geometry"], axis=1).to_file(
        tmp_path / "other.geojson"
    )
    pd.read_csv(folder / "ncmp_wards.csv").filter(regex="ward_code|year6").to_csv(
        tmp_path / "year6.csv", index=False
    )

    def choices_after(**files):
        reception.upload(**files)
        reception.draft["step"] = "files"
        reception.next()
        return [reception.draft["choices"][name] for name in ("area_id", "cases", "title")]

    assert choices_after(areas=tmp_path / "other.geojson") == ["key", "reception_obese", "Reception obesity"]
    assert choices_after(data=tmp_path / "year6.csv")[2] is None


@pytest.mark.parametrize(
    ("column", "old", "new", "found"),
    [
        ("pop_2019", "deaths_2019", "births_2020", "pop_2020"),
        ("MaleTotal", "MaleCases", "FemaleCases", "FemaleTotal"),
        ("pop_2019", "deaths_2019", "deaths_2021", "pop"),
        ("MaleTotal", "MaleCases", "ChildCases", None),
    ],
)
def test_a_column_has_a_counterpart_for_another_outcome(column, old, new, found):
    assert counterpart(column, old, new, ["pop", "pop_2019", "pop_2020", "MaleTotal", "FemaleTotal"]) == found


def test_assumed_roles_are_confirmed_or_changed(make_app, counties, tmp_path):
    rows = [
        (f"37{2 * n + 1:03d}", zq, 11 + n * k, 300 + 71 * n * k)
        for n in range(6)
        for k, zq in ((1, "p"), (3, "q"))
    ]
    table = pd.DataFrame(rows, columns=["FIPS", "zq", "cases", "total"])
    table.assign(total=table["total"] + 9 * (table["zq"] == "q")).to_csv(tmp_path / "zq.csv", index=False)
    flow = Flow(make_app(), areas=counties, data=tmp_path / "zq.csv")
    flow.next()
    assert flow.next() == "" and "role assumed" in flow.report
    assert flow.answer("Confirm these roles") == "" and "assumed" not in flow.report
    assert "192 cases" in flow.report
    flow.answer("Versions")
    assert flow.answer("'q' is the latest") == "" and "111 cases" in flow.report


def test_add_a_period_maps_a_column_takes_a_period_and_forgets_both_with_the_file(
    make_app, counties, tmp_path
):
    table = pd.DataFrame({"FIPS": ["37001", "37003"], "year": 2021, "cases": 20, "total": 900})
    pd.concat([table.assign(year=2020), table]).to_csv(tmp_path / "first.csv", index=False)
    table.drop(columns="year").rename(columns={"cases": "ill"}).to_csv(tmp_path / "odd.csv", index=False)
    table.assign(year=2023).to_csv(tmp_path / "plain.csv", index=False)
    flow = Flow(make_app(), areas=counties, data=tmp_path / "first.csv")
    assert [flow.next(), flow.next(period="year"), flow.next()] == [""] * 3
    origin = flow.shown["new-study-saved"]["data"]
    flow.draft = Draft(purpose="period", origin=origin).model_dump()
    flow.uploads = {"areas": {"id": secrets.token_hex(16), "study": origin}}
    flow.upload(data=tmp_path / "odd.csv")
    flow.next()
    flow.answer("It is now 'ill'")
    assert "as_period" in json.dumps(flow.shown["new-study-question"])
    assert flow.next(as_period="2022") == "" and "Adding '2022'" in flow.report
    flow.draft["step"] = "files"
    flow.upload(data=tmp_path / "plain.csv")
    assert flow.next() == "" and "Adding '2023'" in flow.report


def test_a_renamed_filtered_table_with_no_period_joins_the_kept_copy(make_app, counties, tmp_path):
    table = pd.DataFrame({"FIPS": ["37001", "37003"], "year": 2021, "cases": 20, "total": 900})
    pd.concat([table.assign(year=2020), table]).to_csv(tmp_path / "first.csv", index=False)
    later = pd.concat([table.assign(cases=30, part="a"), table.assign(cases=40, total=700, part="b")])
    later.drop(columns="year").rename(columns={"cases": "ill"}).to_csv(tmp_path / "odd.csv", index=False)
    flow = Flow(make_app(), areas=counties, data=tmp_path / "first.csv")
    assert [flow.next(), flow.next(period="year"), flow.next()] == [""] * 3
    origin = flow.shown["new-study-saved"]["data"]
    flow.draft = Draft(purpose="period", origin=origin).model_dump()
    flow.uploads = {"areas": {"id": secrets.token_hex(16), "study": origin}}
    flow.upload(data=tmp_path / "odd.csv")
    flow.next()
    flow.answer("It is now 'ill'")
    flow.next(as_period="2022")
    assert [flow.answer("Only 'b'"), flow.next()] == ["", ""]
    (copy,) = tmp_path.rglob(f"{flow.shown['new-study-saved']['data']}/kept/data/odd.parquet")
    kept = pd.read_parquet(copy)[["year", "cases"]].drop_duplicates()
    assert kept.to_numpy().tolist() == [["2020", "20"], ["2021", "20"], ["2022", "40"]]
