"""inquiry.html: two pages for the person who asked. It runs nothing and needs no other file."""

from __future__ import annotations

from collections import Counter
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from surveillance.disclosure.release import INTERNAL, Release
from surveillance.publish.inquiry.place_map import place_map
from surveillance.publish.maps.sheets import SYNTHETIC
from surveillance.publish.options import ExportOptions
from surveillance.publish.templates import page_file, render
from surveillance.version import VERSION
from surveillance.wording import counted, listed
from surveillance.wording.inquiry import CANNOT_SHOW, Reply
from surveillance.wording.terms import VORONOI

MOST_ROWS = 20  # of periods and rings, which is what the second page has room for
MOST_MEMBERS = 12
FURTHEST = 8  # the chart of ratios ends at this, and at its inverse, or sooner


def write_letter(reply: Reply, release: Release, options: ExportOptions) -> bytes:
    answer, about = reply.answer, release.about
    subject = options.map_title or release.title
    periods, rings = answer.by_period, answer.by_ring
    latest = periods.iloc[len(rings) - MOST_ROWS :] if len(periods) > 1 else periods.iloc[:0]
    rows = pd.concat([latest, answer.table.iloc[[len(periods)]], rings])
    labels = [*latest["period"], "All together" if len(rows) > 1 else reply.when or "All", *rings["place"]]
    left_out = len(periods) - len(latest) if len(latest) else 0
    when = f" in {reply.when}" * bool(reply.when)
    members = [name + f" ({count:,})" * (count > 1) for name, count in Counter(answer.members).items()]
    page = render(
        "inquiry.html",
        style=page_file("document.css") + page_file("inquiry.css"),
        banner=INTERNAL * (release.audience == "internal"),
        title=f"{answer.name} – {subject}",
        subject=subject,
        reply=reply,
        question=options.question or f"Did this place have more cases than expected{when}?",
        comment=(options.comment or "").splitlines(),
        members=f"{counted(len(answer.members), 'area')}: {listed(members, MOST_MEMBERS)}",
        map=place_map(release.shapes, answer.ring, answer.inquiry),
        first=" or ".join([reply.terms.every] * bool(len(latest)) + ["distance"] * bool(len(rings))),
        rows=_rows(labels, rows, reply.table.loc[rows.index]),
        whole=len(latest),
        signature=options.signature,
        today=f"{date.today().day} {date.today():%B %Y}",
        left_out=left_out and f"The {counted(left_out, 'earlier ' + reply.terms.every)} are in inquiry.csv.",
        cannot_show=CANNOT_SHOW,
        sources=list(
            filter(
                None, [VORONOI * about.voronoi, SYNTHETIC * about.synthetic, options.source or about.credit]
            )
        ),
        version=VERSION,
    )
    return page.encode(errors="replace")


def _rows(labels: list[str], table: pd.DataFrame, text: pd.DataFrame) -> list[dict[str, Any]]:
    """Each has its limits, and any exact ratio, as per cents along one log scale, centred on 1."""
    ratios = np.log(
        table[["ratio_lower", "ratio_upper", "ratio"]].to_numpy(float).clip(1 / FURTHEST, FURTHEST)
    )
    along = (50 + 47 * ratios / np.nanmax(np.abs(ratios), initial=np.log(1.25))).round(1)
    return [
        {"label": label, "cells": cells, "at": [each for each in at if np.isfinite(each)]}
        for label, cells, at in zip(labels, text.iloc[:, 2:5].to_numpy(), along.tolist(), strict=True)
    ]
