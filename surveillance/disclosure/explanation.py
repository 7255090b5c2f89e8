"""What disclosure control did, in sentences that are themselves safe to publish."""

import numpy as np

from surveillance.disclosure.counts import Counts
from surveillance.disclosure.release import Release
from surveillance.layers import LAYERS
from surveillance.wording import counted

MUCH_WITHHELD = 0.2  # of the areas with data
# A table, the column that shows whether a row's figures are there, and what a row is.
_SUMS = (
    ("clusters", "expected", "cluster of those tested"),
    ("regions", "total", "region"),
    ("course", "total", "period of the whole map"),
    ("coefficients", "estimate", "coefficient"),
    ("cluster_subgroups", "cases", "subgroup"),
)


def what_is_withheld(whole: Release, public: Release, counts: Counts) -> list[str]:
    sentences, withheld = [], public.status == "withheld"
    small, other = f"a count from 1 to {public.threshold}", ", or a count that would give such a one away"
    if withheld.any():
        reason = small + other * bool((withheld & ~counts.small).any())
        sentences.append(
            f"Counts and crude rates are withheld for {counted(withheld.sum(), 'area')} with {reason}."
        )
    if public.periods and (hidden := public.periods["status"] == "withheld").any():
        sentences.append(
            f"Over time, {hidden.sum():,} of the {hidden.size:,} rows for an area and a "
            f"{public.terms.every} are withheld, for {small}{other}."
        )
    layer = public.provenance.main_layer
    if layer in public.layers and LAYERS[layer].scale in ("rate", "ratio") and layer != "crude":
        title, shown = public.terms.title(layer).lower(), np.isfinite(public.layers[layer])
        if kept := (shown & withheld).sum():
            sentences.append(f"The {title} stays for {counted(kept, 'withheld area')}, as it is pooled.")
        if others := (np.isfinite(whole.layers[layer]) & ~shown & ~withheld).sum():
            sentences.append(
                f"The {title} is left out for {counted(others, 'other area')}, to protect a count."
            )
    if rounded := public.tables["areas"]["rounded"].sum():
        sentences.append(
            f"Some figures are coarsened for {counted(rounded, 'area')}, marked in the column 'rounded', "
            "so that no small count can be worked back from them."
        )
    for name, column, noun in _SUMS:
        if name in public.tables and (
            blanks := public.tables[name][column].isna().sum() - whole.tables[name][column].isna().sum()
        ):
            word, _, rest = noun.partition(" ")
            sentences.append(f"Figures are left out for {counted(blanks, word)} {rest}".strip() + ".")
    if not public.tables["path"].equals(whole.tables["path"]):
        sentences.append("Measures of fit are rounded, because their differences record counts.")
    kept_names = {*public.layers, *public.tables}
    if unknown := [name for name in (*whole.layers, *whole.tables) if name not in kept_names]:
        sentences.append(f"Left out because no rule shows them to be safe: {', '.join(unknown)}.")
    return sentences or [f"Nothing is withheld here: no count is from 1 to {public.threshold}."]


def share_withheld(status: np.ndarray) -> float:
    withheld = (status == "withheld").sum()
    return withheld / max(withheld + (status == "ok").sum(), 1)


def advice(public: Release, is_merged: bool) -> list[str]:
    shares = {"areas": share_withheld(public.status)}
    if public.periods:
        shares["rows by period"] = share_withheld(public.periods["status"])
    rows = next((rows for rows, share in shares.items() if share >= MUCH_WITHHELD), None)
    if rows is None or is_merged:
        return []
    return [
        f"The counts of {shares[rows]:.0%} of the {rows} are withheld. To show figures for the whole map, "
        "join neighbours until no count is small: use --merge-small, or that option of the study."
    ]
