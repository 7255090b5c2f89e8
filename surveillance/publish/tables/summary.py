"""summary.json: the record of a run."""

import json

from surveillance import wording
from surveillance.disclosure.release import Release
from surveillance.publish.maps.sheets import title_of
from surveillance.publish.options import ExportOptions
from surveillance.publish.tables.inquiry import inquiry_summary
from surveillance.version import VERSION
from surveillance.wording.inquiry import Reply


def _inequality(release: Release) -> dict[str, object] | None:
    """The whole map's indices, which sum up inequality.csv."""
    rows = release.shown.table("inequality_indices").to_dict("records")
    return {"deprivation": release.terms.deprivation, **rows[-1]} if rows else None


def as_summary(
    release: Release, options: ExportOptions, files: dict[str, str], reply: Reply | None = None
) -> bytes:
    about, made = release.about, release.provenance
    summary = {
        "audience": release.audience,
        "notice": release.notice,
        "title": about.title,
        "outcome": about.outcome,
        "synthetic": about.synthetic,
        "credit": about.credit,
        "kind": release.terms.kind,
        "method": made.method,
        "settings": made.settings,
        "seed": made.settings.get("seed"),
        "penalties": made.penalties,
        "criterion": made.criterion,
        "step": release.step,
        "selected_step": made.selected,
        "reference": made.reference,
        "findings": release.findings,
        "areas": {name: int((release.status == name).sum()) for name in wording.STATUS_LABELS},
        "warnings": release.notices("warning"),
        "threshold": release.threshold if release.audience == "public" else None,
        "withheld": release.withheld,
        "details": release.details,
        "fit_seconds": made.fit_seconds,
        "version": VERSION,
        "inputs": about.inputs,
        "intake": about.intake,
        "files": files,
        "map_title": title_of(release, options),
        "region": release.region,
        "account": release.account,
        "advice": release.advice,
        "caveats": release.terms.caveats,
        "notes": release.notices("note"),
        "above": release.terms.above,
        "inequality": _inequality(release),
        "inquiry": reply and inquiry_summary(reply),
    }
    # JSON has no NaN or infinity, so they are read back as null.
    plain = json.loads(
        json.dumps(summary, default=lambda value: value.tolist()), parse_constant=lambda _: None
    )
    return f"{json.dumps(plain, indent=2)}\n".encode()
