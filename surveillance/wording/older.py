"""The summary that `headline` replaces."""

from collections.abc import Mapping

import numpy as np

from surveillance.result import Result
from surveillance.wording.findings import _GAPS
from surveillance.wording.numbers import counted
from surveillance.wording.terms import STATUS_LABELS


def summary(result: Result, step: int | None = None) -> list[str]:
    """The written summary: the finding first, then what was analysed. It counts areas, never people."""
    return summarise(result.step(step).layers, result.status())


def summarise(layers: Mapping[str, np.ndarray], status: np.ndarray) -> list[str]:
    """The summary of any layers, such as those that disclosure control has left."""
    sentences = []
    if "cluster" in layers:
        members = layers["cluster"][layers["cluster"] > 0]
        found = len(np.unique(members))
        verb = "was" if found == 1 else "were"
        finding = f"{counted(found, 'cluster')} {verb} found, covering {counted(len(members), 'area')}."
        sentences.append(finding if found else "No cluster was found.")
    elif "flag" in layers:
        high, low = int((layers["flag"] > 0).sum()), int((layers["flag"] < 0).sum())
        above = f"{counted(high, 'area')} {'is' if high == 1 else 'are'}"
        finding = f"{above} above the trend and {f'{low:,}' if low else 'none'} below it."
        if not high:
            finding = f"No area is above the trend, and {low:,} {'is' if low == 1 else 'are'} below it."
        sentences.append(finding if high + low else "No area is above or below the trend.")
    if "zone" in layers and (zones := len(np.unique(layers["zone"][layers["zone"] > 0]))):
        sentences.append(f"The map falls into {counted(zones, 'zone')}.")
    number = {name: int((status == name).sum()) for name in STATUS_LABELS}
    if number["ok"] == len(status):
        return [*sentences, f"All {len(status):,} areas were analysed."]
    gaps = ", ".join(f"{number[name]:,} {words}" for name, words in _GAPS.items() if number[name])
    verb = "are shown with their counts" if number["withheld"] else "were analysed"
    return [*sentences, f"{number['ok']:,} of {len(status):,} areas {verb} ({gaps})."]
