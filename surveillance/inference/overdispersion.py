"""Real areas differ by more than sampling. Whether a count test allows for that, and what it then says."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Protocol, cast

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from surveillance.graph import Graph
from surveillance.inference.cluster_tests import MonteCarloSettings, once_per_analysis
from surveillance.inference.expected import null_counts
from surveillance.model_data import ModelData
from surveillance.notices import Notice, note, things, warning
from surveillance.solvers.clusters.scatter import (
    exceeds_sampling,
    local_heterogeneity,
    neighbours_are_alike,
    standard_scores,
)

NOTABLE_DISPERSION = 1.2
DISPERSION_REPLICATES = 39
CAVEAT = (
    "This test assumes that areas differ only by chance. Real areas differ by more, and that alone can "
    "produce clusters."
)


def _as_word(value: Any) -> Any:
    try:
        return str(TypeAdapter(bool).validate_python(value)).lower()
    except ValidationError:
        return value


Switch = Annotated[Literal["auto", "true", "false"], BeforeValidator(_as_word)]


class Null(Protocol):
    """The classical model of a map with no cluster."""

    @property
    def expected(self) -> np.ndarray: ...

    @property
    def sampling_variance(self) -> np.ndarray: ...

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray: ...


class CountTestSettings(MonteCarloSettings):
    overdispersion: Switch = Field(
        "auto",
        title="Allow for overdispersion",
        description="Real areas differ by more than chance. True tests a cluster against maps with the same "
        "areas dealt out at random; false is the classical test. Auto allows for scatter where there is any.",
    )


def allows_scatter(
    data: ModelData, observed: np.ndarray, null: Null, ignored: np.ndarray | None = None
) -> bool:
    """observed: periods x areas, or areas alone. ignored: areas that are to give no evidence of scatter."""
    settings = cast(CountTestSettings, data.settings)
    if settings.overdispersion != "auto":
        return settings.overdispersion == "true"
    replicates = null.draw(np.random.default_rng([settings.seed, 0, 1]), DISPERSION_REPLICATES)
    tables, variance = np.concatenate([observed[None], replicates]), np.atleast_2d(null.sampling_variance)
    surplus = np.where(np.isclose(tables, null.expected, 1e-9, 0), 0, tables - null.expected)
    kept = np.delete(np.arange(observed.shape[-1]), [] if ignored is None else ignored)
    if not exceeds_sampling(surplus.reshape(-1, *variance.shape)[..., kept], variance[:, kept]):
        return False
    if len(variance) > 1:
        return True
    # Clusters make areas differ too, but they leave neighbours alike.
    scores = standard_scores(np.atleast_2d(observed), np.atleast_2d(null.expected), variance)[0]
    return not neighbours_are_alike(scores, near_pairs(data)) or is_notably_dispersed(data)


@once_per_analysis
def near_pairs(data: ModelData) -> Graph:
    return Graph.nearest(data.points, 4)


@once_per_analysis
def local_dispersion(data: ModelData) -> float:
    """The counts' variance, as neighbours' differences show it, over what sampling alone gives."""
    null = null_counts(data, binomial=data.study.kind == "binomial")
    extra = _heterogeneities(data, data.totals[0][None])[0] * (null.expected**2).sum()
    return float(1 + extra / null.sampling_variance.sum()) if extra else 1.0


@once_per_analysis
def is_notably_dispersed(data: ModelData) -> bool:
    """Whether neighbours differ clearly more than sampling explains, and more than in any replicate."""
    if local_dispersion(data) < NOTABLE_DISPERSION:
        return False
    null = null_counts(data, binomial=data.study.kind == "binomial")
    replicates = null.draw(np.random.default_rng(data.settings.seed), DISPERSION_REPLICATES)
    own, *chance = _heterogeneities(data, [data.totals[0], *replicates])
    return own > max(chance)


def overdispersion_warning(data: ModelData, remedy: str) -> list[Notice]:
    """For a test that does not allow for scatter."""
    if not is_notably_dispersed(data):
        return []
    template = (
        "The counts are overdispersed: neighbouring areas vary about {dispersion:.1f} times as much as "
        "chance explains. Such scatter alone can produce significant clusters. [advice] {remedy}"
    )
    return [warning("overdispersed", template, dispersion=local_dispersion(data), remedy=remedy)]


def scatter_findings(
    data: ModelData, settings: CountTestSettings, allowed: bool, lost: int, in_time: bool = False
) -> tuple[dict[str, Any], list[Notice]]:
    """Details and notices for a result. lost: the clusters that only the classical test finds significant."""
    details: dict[str, Any] = {"overdispersion": allowed}
    if settings.overdispersion == "false":
        warnings = overdispersion_warning(data, "Set overdispersion=auto to allow for it.")
        return details | ({"caveat": CAVEAT} if warnings else {}), warnings
    if not (allowed and (lost or is_notably_dispersed(data))):
        return details, []
    template = "The counts are overdispersed: areas differ by more than chance. The p-values allow for that"
    template += "." if in_time else ", so a single area that stands out is left to the outlier methods."
    template += " The classical test would mark {lost} more." if lost else ""
    return details, [note("scatter-allowed", template, lost=things(lost, "cluster"))]


def _heterogeneities(data: ModelData, maps: Sequence[np.ndarray] | np.ndarray) -> list[float]:
    null, near = null_counts(data, binomial=data.study.kind == "binomial"), near_pairs(data)
    return [local_heterogeneity(cases, null.expected, null.sampling_variance, near) for cases in maps]
