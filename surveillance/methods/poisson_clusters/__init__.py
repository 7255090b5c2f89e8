"""Clusters of any shape from a sparse fused Poisson fit (Wang and Rodriguez), with p-values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.special import gammaln, xlogy

from surveillance.errors import InputError
from surveillance.inference.cluster_tests import (
    Cluster,
    by_evidence,
    cautions,
    describe,
    once_per_analysis,
    rates,
)
from surveillance.inference.expected import null_counts
from surveillance.inference.overdispersion import (
    CountTestSettings,
    allows_scatter,
    is_notably_dispersed,
    local_dispersion,
    near_pairs,
    scatter_findings,
)
from surveillance.inference.subgroups import Subgroups
from surveillance.method import Method, Piece, always, piece_rng
from surveillance.methods.poisson_clusters.candidates import CandidateTest
from surveillance.model_data import ModelData
from surveillance.notices import Notice, warning
from surveillance.progress import tick
from surveillance.result import Result, Step
from surveillance.solvers.clusters.null_counts import NullCounts
from surveillance.solvers.clusters.scatter import scatter_weights
from surveillance.solvers.clusters.sparse_poisson import SparsePoisson

GAMMAS = (0.5, 1.0, 2.0)
# Penalties in standard deviations of an average count. The ladder must not depend on where the cases
# are, or the replicates would not be searched as the data were. Each map climbs it until it is flat.
LADDER = 1.35 ** np.arange(40) / 9
DRAWS_PER_PIECE = 250_000
MOST_DRAWS = 300_000_000


class PoissonClusterSettings(CountTestSettings):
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


def _null(data: ModelData) -> NullCounts:
    return null_counts(data, binomial=data.study.kind == "binomial")


@once_per_analysis
def _allows_scatter(data: ModelData) -> bool:
    return allows_scatter(data, data.totals[0], _null(data))


def _dealt(data: ModelData, solver: SparsePoisson, null: NullCounts, order: np.ndarray) -> SparsePoisson:
    """The search among the areas in another `order`, weighed by the scatter that neighbours then show."""
    expected, variance = null.expected[order], null.sampling_variance[order]
    return solver.weighing(
        expected, scatter_weights(data.totals[0][order], expected, variance, near_pairs(data))
    )


def _grid(null: NullCounts, settings: PoissonClusterSettings) -> tuple[np.ndarray, np.ndarray]:
    noise = np.sqrt(null.sampling_variance.mean()) or 1.0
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
    """Replicates x tests x penalties x gammas: the ratio of each replicate's strongest candidate.

    The first test is the classical one. The second, if scatter is allowed for, deals the areas out at random.
    """
    null, rng, strongest = _null(data), piece_rng(settings, index), []
    solver, grid = SparsePoisson(data.graph, null.expected), _grid(null, settings)
    draws = null.draw(rng, _blocks(data, settings)[index])
    for done, cases in enumerate(draws):
        tick(done / len(draws))
        maps = [(solver, cases)]
        if _allows_scatter(data):
            order = rng.permutation(data.size)
            maps.append((_dealt(data, solver, null, order), data.totals[0][order]))
        strongest.append([_strongest(*each, grid, settings.signs) for each in maps])
    return {"strongest": np.array(strongest)}


def combine(data: ModelData, settings: PoissonClusterSettings, pieces: Sequence[Piece]) -> Result:
    null, observed, allowed = _null(data), data.totals[0], _allows_scatter(data)
    solver, (penalties, gammas) = SparsePoisson(data.graph, null.expected), _grid(null, settings)
    solvers = [solver, _dealt(data, solver, null, np.arange(data.size))] if allowed else [solver]
    replicates = np.concatenate([piece["strongest"] for piece in pieces]).swapaxes(0, 1)
    tests = [
        CandidateTest.of(each, observed, _strongest(each, observed, (penalties, gammas), settings.signs), own)
        for each, own in zip(solvers, replicates, strict=True)
    ]

    rungs = []
    for row, penalty in enumerate(penalties):
        tick(row / len(penalties))
        rungs.append([solver.relative_risk(observed, penalty, gamma) for gamma in gammas])
        if (rungs[-1][0] == 1).all():
            break

    fits, subgroups = [], Subgroups(data)
    discounted = allowed and (settings.overdispersion == "true" or is_notably_dispersed(data))
    for row in reversed(range(len(rungs))):
        found = _candidates(data, settings, tests, row, rungs[row])
        for gamma, risk, candidates in reversed([*zip(gammas, rungs[row], found, strict=True)]):
            step = _step(data, null, risk, [each for each in candidates if each.significant], subgroups)
            scores = _scores(data, null, step, local_dispersion(data) if discounted else 1.0)
            step = replace(
                step, penalties={"lambda": float(penalties[row]), "gamma": float(gamma)}, scores=scores
            )
            fits.append((step, sum(not each.significant for each in candidates)))

    # Of equal fits, the one with the largest penalties.
    best = int(np.argmin([step.scores[settings.criterion] for step, _ in fits]))
    steps, selected = [step for step, _ in reversed(fits)], len(fits) - 1 - best
    details, notices = scatter_findings(data, settings, allowed, lost=fits[best][1])
    covariates = data.study.covariates
    return Result(
        data.study,
        data.rows,
        tuple(steps),
        selected,
        axes={"lambda": "Smoothing (lambda)", "gamma": "Sparsity (gamma)"},
        criteria=("aic", "bic") if settings.criterion == "aic" else ("bic", "aic"),
        # Given expected counts, the rates are ratios too, to another level than the map's own.
        main_layer="baseline" if data.study.kind == "poisson" else "relative_risk",
        reference=(f"the whole map's mix of {', '.join(covariates)}",) if covariates else (),
        details={"dispersion": local_dispersion(data)} | details,
        warnings=(*_warnings(data, settings, steps, selected), *notices),
    )


def _candidates(
    data: ModelData,
    settings: PoissonClusterSettings,
    tests: list[CandidateTest],
    row: int,
    risks: list[np.ndarray],
) -> list[list[Cluster]]:
    """For each fit at one lambda, the connected sets that the classical test finds significant."""
    clusters: list[list[Cluster]] = [[] for _ in risks]
    for sign in settings.signs:
        sets = [np.flatnonzero(sign * (risk - 1) > 0) for risk in risks]
        verdicts = [test.judge(row, sets, sign) for test in tests]
        for areas, found, classical, last in zip(sets, clusters, verdicts[0], verdicts[-1], strict=True):
            for number in np.flatnonzero(classical.p_value <= settings.alpha):
                independent, members = classical.p_value[number], data.rows[areas[classical.part == number]]
                p_value = max(independent, last.p_value[number])
                verdict = p_value, p_value <= settings.alpha, independent
                found.append(Cluster(members, sign, classical.ratio[number], *verdict))
    return clusters


def _scores(data: ModelData, null: NullCounts, step: Step, dispersion: float) -> dict[str, float]:
    risk, zone = step.layers["relative_risk"], step.layers["zone"]
    observed, mean = data.totals[0], risk * null.expected
    log_likelihood = float(np.sum(xlogy(observed, mean) - mean - gammaln(observed + 1)))
    df, misfit = len(np.unique(zone[risk != 1])), -2 * log_likelihood / dispersion
    bic = misfit + float(np.log(data.size)) * df
    return {"log_likelihood": log_likelihood, "df": df, "aic": misfit + 2 * df, "bic": bic}


def _step(
    data: ModelData, null: NullCounts, risk: np.ndarray, clusters: list[Cluster], subgroups: Subgroups
) -> Step:
    step, fitted = describe(data, null.expected, by_evidence(clusters)), rates(data, risk * null.expected)
    standardised = rates(data, risk * data.totals[1] * (data.y.sum() / data.n.sum()))
    layers = step.layers | {"baseline": standardised, "adjusted": fitted, "fitted": fitted}
    layers |= {"zone": data.graph.zones(risk) + 1, "effect": np.log(risk), "relative_risk": risk}
    tables = {"cluster_subgroups": subgroups.table(layers["cluster"])} | step.tables
    return replace(step, layers=layers, tables=tables)


def _warnings(
    data: ModelData, settings: PoissonClusterSettings, steps: list[Step], selected: int
) -> list[Notice]:
    warnings = [*data.graph_warnings, *cautions(data, settings)]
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


def _describe(settings: PoissonClusterSettings, result: Result) -> str:
    scatter = (
        " To allow for scatter between areas, a set also had to stand out against maps with the same areas "
        "dealt out at random, each weighted by its variance from sampling and from scatter."
    )
    return settings.describe() + scatter * bool(result.details.get("overdispersion"))


METHOD = Method(
    name="poisson-clusters",
    title="Poisson clusters",
    question="Which connected groups of areas, of any shape, have more cases than their people would lead "
    "one to expect?",
    description=(
        "Log relative risks, against the whole map, were fitted by a Poisson model with a sparse fused lasso "
        "penalty. Each connected set of areas whose risk departed from the map's was scored by its "
        "likelihood ratio, and tested against simulated maps that were searched over the same penalties. "
        "Large pieces of a significant set, which other penalties break up, share its p-value."
    ),
    description_adds=_describe,
    fills_hidden=True,
    citations=(
        "Wang H, Rodriguez A (2014). Identifying pediatric cancer clusters in Florida using log-linear "
        "models and generalized lasso penalties. Statistics and Public Policy 1, 86-96.",
    ),
    kinds=("binomial", "poisson"),
    settings=PoissonClusterSettings,
    combine=combine,
    count_pieces=lambda data, settings: len(_blocks(data, settings)),
    run_piece=run_piece,
    uses_bounds=always,
    uses_expected=always,
    gives_best_estimate=always,
)
