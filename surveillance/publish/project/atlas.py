"""atlas.html: one file that holds its data, styles and scripts, and may request nothing."""

import base64
import gzip
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from surveillance.publish.project.atlas_data import atlas_data
from surveillance.publish.project.chapter import Chapter, small_print
from surveillance.publish.project.gaps import gaps
from surveillance.publish.project.profiles import spine_style, spine_table
from surveillance.publish.project.spine import Spine
from surveillance.publish.templates import page_file, render
from surveillance.version import VERSION

ASSETS = Path(__file__).parents[3] / "assets"
SHARED_SCRIPTS = ("map_shapes.js", "map_text.js")  # the page's fills, marks and legend
SCRIPTS = ("atlas_data.js", "atlas_map.js", "atlas_place.js", "atlas_table.js", "atlas.js")


def write_atlas(title: str, chapters: Sequence[Chapter]) -> bytes:
    release = chapters[0].outputs.release
    shared = [(ASSETS / name).read_text(encoding="utf-8") for name in SHARED_SCRIPTS]
    script = "\n".join([*shared, *map(page_file, SCRIPTS)])
    style = page_file("document.css") + spine_style() + page_file("atlas.css")
    kinds = ["area", *["region"] * bool(release.regions)]
    page = render(
        "atlas.html",
        title=title,
        is_internal=release.audience == "internal",
        notice=release.notice,
        chapters=[_words(chapter) for chapter in chapters],
        spines={
            kind: spine_table(
                [Spine(each.measure, kind == "region").row(None) for each in chapters], f"{kind}s"
            )
            for kind in kinds
        },
        small_print=small_print(chapters),
        version=VERSION,
        data=_packed(atlas_data(chapters)),
        script=script,
        style=style,
        policy=f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'",
    )
    return page.encode(errors="replace")


def _words(chapter: Chapter) -> dict[str, Any]:
    release = chapter.outputs.release
    findings, basis = chapter.headline
    return {
        "title": chapter.indicator.title,
        "better": chapter.indicator.better,
        "quantity": chapter.measure.quantity,
        "period": chapter.measure.latest.period,
        "findings": findings,
        "basis": basis,
        "gaps": gaps(chapter.shown),
        "cautions": chapter.cautions,
        "warnings": [each for each in release.for_readers("warning") if each not in release.cautions],
        "source": chapter.source,
        "method": chapter.method,
        "description": release.provenance.description,
        "withheld": release.withheld,
    }


def _packed(data: Any) -> str:
    """JSON, gzipped and in base64, where no name can end the element that holds it."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=5, mtime=0)).decode()


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
