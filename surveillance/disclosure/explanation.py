"""What disclosure control did, in sentences that are themselves safe to publish."""

import numpy as np

from surveillance.disclosure.release import Release
from surveillance.disclosure.statements import rough_step
from surveillance.disclosure.table import PublicTable
from surveillance.notices import Notice, warning
from surveillance.wording import counted

MUCH_WITHHELD = 0.2  # of the areas with data
_FINDINGS = ("clusters", "coefficients")


def what_is_withheld(public: Release, table: PublicTable) -> list[str]:
    sentences, hidden, pooled = [], table.entries["hidden"], table.groups[table.groups["pool"] > 0]
    if hidden.any():
        areas = counted(table.entries["area"][hidden].nunique(), "area")
        count = "a count" if public.terms.kind != "gaussian" else "a number of people"
        if public.terms.kind == "binomial" and (table.entries["high"] > public.threshold + 1).any():
            count = "a count of cases or non-cases"
        least = 0 if table.hides_zeros else 1
        reason = f"{count} from {least} to {public.threshold}"
        if table.entries["period"].max():
            reason += f" in at least one {public.terms.every}: {hidden.sum():,} of all {len(hidden):,} counts"
        if "apportioned" in public.tables["areas"]:
            reason += ", or with a share of such a count that a crosswalk moved there"
        if table.hides_differences:
            reason += ", or with one that could be subtracted from a related count to leave so few"
        sentences.append(f"Counts and crude rates are withheld for {areas} with {reason}.")
        if table.hides_zeros:
            sentences.append(
                "Zeros are withheld too where they are so common that they would mark the cases."
            )
        if len(pooled):
            sentences.append(
                f"Of the withheld counts, {pooled['areas'].sum():,} are published as the sums of "
                f"{counted(len(pooled), 'pool')} of nearby areas."
            )
        if "estimate" in public.layers:
            sentences.append(
                "All estimates are computed from the published counts and sums alone. That of a withheld "
                "area rests largely on the areas around it, and is less sure than its interval suggests. It "
                "is called high or low only if every count within its bounds would agree."
            )
    if any(len(public.tables[name]) and "rounded" in public.tables[name] for name in _FINDINGS):
        sentences.append(
            "Covariate effects, and figures for clusters that the published counts do not give exactly, are "
            "rounded or left out. The p-values of clusters are rounded up."
        )
    if len(public.shown.table("alerts")):
        sentences.append(
            "Local alerts are given without their cases, and only the current ones with their areas. "
            "Recurrences are rounded down. The whole map's forecast is made from the published counts."
        )
    if rounded := public.tables["areas"]["rounded"].sum():
        sentences.append(
            f"The directly standardised rate or the share measured is rounded or left out for "
            f"{counted(rounded, 'area')}, to hide groups' small counts. The column 'rounded' marks them."
        )
    if sentences and any("about " in each for each in public.account):
        sentences.append(f"Totals given as 'about' are to the nearest {rough_step(public.threshold)}.")
    return sentences or [f"Nothing is withheld here: no count is from 1 to {public.threshold}."]


def cautions(table: PublicTable) -> list[Notice]:
    """Where little is published, the public fit says less than the data do."""
    if blind := table.blind_periods:
        text = (
            "There are so few cases{when} that hardly any sum of them can be published. Figures computed "
            "from the published counts are only a rough guide there, and may be much too high."
        )
        when = f" in {counted(blind, 'period')}" * (len(table.cases) > 1)
        return [warning("little-published", text, when=when)]
    share = table.entries["hidden"].mean()
    if share < MUCH_WITHHELD and table.cases.eval("pooled + rest - shown").sum() <= 0:
        return []
    text = (
        "{share:.0%} of the whole map's counts are withheld, or published only as sums over several "
        "areas. Areas may differ more than the map shows, and their order is unsure."
    )
    return [warning("mostly-pooled", text, share=share)]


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
