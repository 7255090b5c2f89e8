"""The shared data's reference neighbour lists as layouts, to match other programs' graphs exactly."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.studies import SHARED_DATA, Layout, layout_at


def read_table(folder: str, name: str) -> pd.DataFrame:
    """A CSV indexed by its first column, as text."""
    return pd.read_csv(SHARED_DATA / folder / name, converters={0: str}, index_col=0, encoding="utf-8")


def reference_layout(folder: str, ids: Sequence[str], *, rook: bool = False) -> Layout:
    """The listed edges among `ids`, in that order. The places are arbitrary, so keep islands unlinked."""
    edges = pd.read_csv(SHARED_DATA / folder / "reference" / "edges.csv", dtype={"a": str, "b": str})
    edges = edges[edges["rook"] == 1] if rook else edges
    u, v = (pd.Index(ids).get_indexer(edges[end]) for end in "ab")
    kept = (u >= 0) & (v >= 0)
    return layout_at(np.column_stack(np.divmod(np.arange(len(ids)), 200)).astype(float), u[kept], v[kept])
