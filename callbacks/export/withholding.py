"""What the Export dialog says of a public export: what is withheld, how it differs, and the way to merge."""

from dataclasses import replace

import numpy as np
from dash import Dash, Input, html
from dash.development.base_component import Component

from callbacks.shell import dialogs, session
from callbacks.shell.view import Data
from surveillance import wording
from surveillance.disclosure.release import Release
from surveillance.intake.merging import merge_small
from surveillance.publish.maps.classes import difference_unit
from surveillance.publish.outputs import Outputs

MERGE = "export-merge"
MOST_LISTED = 200
ON_MERGING = "Joining neighbours makes a new study with no small counts. Publish only one of the two."


def register(app: Dash) -> None:
    @app.callback(Input(MERGE, "data"), prevent_initial_call=True)
    def merge(asked: Data) -> None:
        """The same analysis of the merged study replaces this one on the page."""
        assert asked is not None
        study, job = session.open_study(asked["study"]), session.job_status(asked["study"], asked["job"])
        merged = merge_small(study)
        recipe = merged.about.recipe | {"merge_small": True}
        about = merged.about.changed(title=f"{study.about.title}, merged", recipe=recipe)
        study_id = session.add_study(replace(merged, about=about, pools=None))
        dialogs.show_study(study_id, session.submit(study_id, job.method, job.settings))
        dialogs.close("export")


def content(outputs: Outputs, step: int | None, study_id: str, job_id: str) -> list[Component]:
    """`step` is the one on the screen."""
    release = outputs.release
    if release.audience == "internal":
        return [html.P(f"{release.notice} Each download is labelled so.", className="problem")]
    parts: list[Component] = [
        html.P(html.Strong(how_it_differs(outputs.whole, wording.Shown.of(outputs.result, step))))
    ]
    if release.advice and not session.entry(study_id).project:  # whose indicators share their areas
        asked = {"study": study_id, "job": job_id}
        button = dialogs.request_button(
            "Merge small areas", "", MERGE, asked, variant="light", size="compact-xs"
        )
        parts.append(html.Div([button, html.P(ON_MERGING)], className="export-merge"))
    parts.append(html.Ul([html.Li(sentence) for sentence in release.withheld]))
    table = release.tables["areas"]
    if len(table := table[table["status"] == "withheld"]):
        names = (table["area_id"] + " " + table["name"]).str.strip().tolist()
        more = [f"and {len(names) - MOST_LISTED:,} more, marked in the CSV"] * (len(names) > MOST_LISTED)
        parts.append(
            html.Details([html.Summary("List these areas"), html.P(", ".join(names[:MOST_LISTED] + more))])
        )
    return parts


def how_it_differs(public: Release, internal: wording.Shown) -> str:
    """For the analyst alone: it is made from both fits."""
    if "estimate" not in public.layers:
        if (public.status == "withheld").any():
            return "The findings are those of the internal view, with fewer and coarser figures."
        return "The findings are those of the internal view."
    gap = np.abs(public.layers["estimate"] - internal.layer("estimate"))
    if not (gap := gap[np.isfinite(gap)]).any():
        return "The public estimates are those of the internal view."
    unit = difference_unit("estimate", public.terms)
    unit = replace(unit, decimals=unit.decimals + 1)
    verdicts = (np.nan_to_num(each.layer("versus")) for each in (public.shown, internal))
    moved = int(np.not_equal(*verdicts).sum())
    return (
        f"Public estimates differ from the internal view's by {unit.text(gap.mean())} on average and "
        f"{unit.text(gap.max())} at most, which changes “higher, similar or lower” for "
        f"{wording.counted(moved, 'area') if moved else 'no area'}."
    )
