"""Clusters of any shape from a sparse fused Poisson fit (Wang and Rodriguez), with p-values."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.special import gammaln, xlogy

from surveillance.errors import InputError
from surveillance.inference.cluster_tests import (
    Cluster,
    MonteCarloSettings,
    cautions,
    describe,
    monte_carlo_p,
    rates,
)
from surveillance.inference.expected import null_counts, overdispersed_counts, overdispersion_warning
from surveillance.inference.subgroups import Subgroups
from surveillance.method import Method, Piece, piece_rng
from surveillance.model_data import ModelData
from surveillance.notices import warning
from surveillance.progress import tick
from surveillance.result import Result, Step
from surveillance.solvers.clusters.null_counts import NullCounts
from surveillance.solvers.clusters.sparse_poisson import SparsePoisson

GAMMAS = (0.5, 1.0, 2.0)
# Penalties in standard deviations of an average count. The ladder must not depend on where the cases
# are, or the replicates would not be searched as the data were. Each map climbs it until it is flat.
LADDER = 1.35 ** np.arange(40) / 9
DRAWS_PER_PIECE = 250_000
MOST_DRAWS = 300_000_000


class PoissonClusterSettings(MonteCarloSettings):
    penalty: float | None = Field(
        None,
        alias="lambda",
        ge=1e-9,
        le=1e15,
        title="Smoothing (lambda)",
        description="The penalty on differences between neighbours. If empty, the criterion chooses.",
    )
    gamma: float | None = Field(
        None,
        ge=1e-6,
        le=1e6,
        title="Sparsity (gamma)",
        description="The pull towards a relative risk of 1, as a multiple of lambda. If empty, the criterion "
        "chooses among 0.5, 1 and 2.",
    )
    criterion: Literal["aic", "bic"] = Field(
        "aic", title="Criterion", description="What chooses the penalties. BIC gives a plainer map."
    )
    overdispersion: bool = Field(
        False,
        title="Allow for overdispersion",
        description="Test against maps whose areas also differ at random, by as much as neighbours do here.",
    )


def _null(data: ModelData, settings: PoissonClusterSettings) -> NullCounts:
    if settings.overdispersion:
        return overdispersed_counts(data)
    return null_counts(data, binomial=data.study.kind == "binomial")


def _grid(null: NullCounts, settings: PoissonClusterSettings) -> tuple[np.ndarray, np.ndarray]:
    noise = np.sqrt(null.sampling_variance.mean() * null.dispersion) or 1.0
    penalties = noise * LADDER if settings.penalty is None else np.array([settings.penalty])
    return penalties, np.array(GAMMAS if settings.gamma is None else [settings.gamma])


def _blocks(data: ModelData, settings: PoissonClusterSettings) -> list[int]:
    if data.size * settings.replicates > MOST_DRAWS:
        raise InputError(
            f"{settings.replicates:,} replicates of {data.size:,} areas would take too long. Set replicates "
            f"to {MOST_DRAWS // data.size:,} or fewer, or analyse one region at a time."
        )
    return settings.blocks(int(np.clip(DRAWS_PER_PIECE // data.size, 3, 500)))


def _strongest(
    solver: SparsePoisson, cases: np.ndarray, grid: tuple[np.ndarray, np.ndarray], signs: tuple[int, ...]
) -> np.ndarray:
    return np.max([solver.strongest(cases, *grid, sign) for sign in signs], axis=0)


def run_piece(data: ModelData, settings: PoissonClusterSettings, index: int) -> Piece:
    """Replicates x penalties x gammas: the ratio of each replicate's strongest candidate."""
    null = _null(data, settings)
    solver, grid = SparsePoisson(data.graph, null.expected), _grid(null, settings)
    draws, strongest = null.draw(piece_rng(settings, index), _blocks(data, settings)[index]), []
    for done, cases in enumerate(draws):
        tick(done / len(draws))
        strongest.append(_strongest(solver, cases, grid, settings.signs))
    return {"strongest": np.array(strongest)}


def combine(data: ModelData, settings: PoissonClusterSettings, pieces: Sequence[Piece]) -> Result:
    null, observed = _null(data, settings), data.by_area(data.y)
    solver, (penalties, gammas) = SparsePoisson(data.graph, null.expected), _grid(null, settings)
    replicates = np.concatenate([piece["strongest"] for piece in pieces])
    own = _strongest(solver, observed, (penalties, gammas), settings.signs)
    notable = np.log(data.size) * null.dispersion  # about the best ratio that chance gives a single area
    # Chance gives far larger ratios at small penalties, so each is measured against its own penalties'
    # upper tail. The data count as one more replicate there, which keeps the test exact.
    yardstick = np.maximum(np.quantile(np.concatenate([replicates, own[None]]), 0.95, axis=0), notable)
    null_scores = (replicates / yardstick).max(axis=(1, 2))

    rungs = []
    for row, penalty in enumerate(penalties):
        tick(row / len(penalties))
        rungs.append([solver.relative_risk(observed, penalty, gamma) for gamma in gammas])
        if (rungs[-1][0] == 1).all():
            break

    steps: list[Step] = []
    subgroups, evidence = Subgroups(data), {sign: np.ones(data.size) for sign in settings.signs}
    for row in reversed(range(len(rungs))):
        nulls = yardstick[row, :, None] * null_scores
        clusters = _test_rung(solver, observed, rungs[row], nulls, evidence, notable, settings.alpha)
        places = ({"lambda": float(penalties[row]), "gamma": float(gamma)} for gamma in gammas)
        fits = zip(places, rungs[row], clusters, strict=True)
        steps[:0] = [_step(data, null, place, risk, found, subgroups) for place, risk, found in fits]

    # Of equal fits, the one with the largest penalties.
    selected = len(steps) - 1 - int(np.argmin([step.scores[settings.criterion] for step in steps[::-1]]))
    covariates = data.study.covariates
    return Result(
        data.study,
        data.rows,
        tuple(steps),
        selected,
        axes={"lambda": "Smoothing (lambda)", "gamma": "Sparsity (gamma)"},
        criteria=("aic", "bic") if settings.criterion == "aic" else ("bic", "aic"),
        main_layer="relative_risk",
        reference=(f"the whole map's mix of {', '.join(covariates)}",) if covariates else (),
        details={"dispersion": overdispersed_counts(data).dispersion},
        warnings=tuple(_warnings(data, settings, steps, selected)),
    )


def _test_rung(
    solver: SparsePoisson,
    observed: np.ndarray,
    risks: list[np.ndarray],
    nulls: np.ndarray,
    evidence: dict[int, np.ndarray],
    notable: float,
    alpha: float,
) -> list[list[Cluster]]:
    """For each fit at one lambda, its significant connected sets of raised (or lowered) areas.

    A fit often breaks a long cluster into pieces, each too weak alone. So a set with a `notable` ratio
    takes the best p-value of the candidates that it overlaps at this lambda or above. `evidence` carries
    those down the ladder, by sign and area. Each already allows for the whole search.
    """
    clusters: list[list[Cluster]] = [[] for _ in risks]
    for sign, best in evidence.items():
        sets = [np.flatnonzero(sign * (risk - 1) > 0) for risk in risks]
        candidates = [solver.parts(observed, areas) for areas in sets]
        own = [monte_carlo_p(ratio, null) for (_, ratio), null in zip(candidates, nulls, strict=True)]
        for areas, (part, _), p_value in zip(sets, candidates, own, strict=True):
            best[areas] = np.minimum(best[areas], p_value[part])
        for areas, (part, ratio), p_value, found in zip(sets, candidates, own, clusters, strict=True):
            np.minimum.at(p_value, part, np.where(ratio[part] >= notable, best[areas], 1))
            for number in np.flatnonzero(p_value <= alpha):
                found.append(Cluster(areas[part == number], sign, ratio[number], p_value[number], True))
    return clusters


def _step(
    data: ModelData,
    null: NullCounts,
    penalties: dict[str, float],
    risk: np.ndarray,
    clusters: list[Cluster],
    subgroups: Subgroups,
) -> Step:
    observed, mean, zone = data.by_area(data.y), risk * null.expected, data.graph.zones(risk)
    log_likelihood = float(np.sum(xlogy(observed, mean) - mean - gammaln(observed + 1)))
    df, misfit = len(np.unique(zone[risk != 1])), -2 * log_likelihood / null.dispersion
    scores = {
        "log_likelihood": log_likelihood,
        "df": df,
        "aic": misfit + 2 * df,
        "bic": misfit + float(np.log(data.size)) * df,
    }
    table, layers = describe(data, null.expected, clusters)
    fitted = rates(data, mean)
    standardised = rates(data, risk * data.by_area(data.n) * (data.y.sum() / data.n.sum()))
    layers |= {"baseline": standardised, "adjusted": fitted, "fitted": fitted, "zone": zone + 1}
    layers |= {"effect": np.log(risk), "relative_risk": risk}
    return Step(
        penalties, scores, layers, table, tables={"cluster_subgroups": subgroups.table(layers["cluster"])}
    )


def _warnings(
    data: ModelData, settings: PoissonClusterSettings, steps: list[Step], selected: int
) -> list[str]:
    warnings = [*data.graph_warnings, *cautions(data, settings)]
    if not settings.overdispersion:
        warnings += overdispersion_warning(data, "Set overdispersion=true to allow for it.")
    found = [step.layers["cluster"].any() for step in steps]
    if any(found) and not found[selected]:
        warnings.append(
            warning(
                "cluster-at-other-penalties",
                "The fit that {criterion} chose has no significant cluster, but fits at other "
                "penalties do. Their p-values allow for the whole search, so they may be read as they are.",
                criterion=settings.criterion.upper(),
            )
        )
    chosen = steps[selected]
    if (
        settings.penalty is None
        and chosen.penalties["lambda"] == steps[0].penalties["lambda"]
        and chosen.scores["df"]
    ):
        warnings.append(
            warning("hardly-smoothed", "The smallest lambda tried fits best, so the map is hardly smoothed.")
        )
    return warnings


METHOD = Method(
    name="poisson-clusters",
    title="Poisson clusters",
    question="Which connected groups of areas, of any shape, have more cases than their people would lead "
    "one to expect?",
    description=(
        "Expected cases came from internal indirect standardisation. Log relative risks were fitted by a "
        "Poisson model with a sparse fused lasso penalty, and the penalties were chosen by an information "
        "criterion unless set. Each connected set of areas with a raised (or lowered) risk was scored by "
        "its likelihood ratio, and tested against simulated maps that were searched over the same "
        "penalties. Large pieces of a significant set, which other penalties break up, share its p-value."
    ),
    citations=(
        "Wang H, Rodriguez A (2014). Identifying pediatric cancer clusters in Florida using log-linear "
        "models and generalized lasso penalties. Statistics and Public Policy 1, 86-96.",
    ),
    kinds=("binomial", "poisson"),
    settings=PoissonClusterSettings,
    combine=combine,
    count_pieces=lambda data, settings: len(_blocks(data, settings)),
    run_piece=run_piece,
)
