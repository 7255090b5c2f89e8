"""The estimates against NUTS on the model as docs/methods/estimates.md writes it. It needs NumPyro.

Nothing here uses the product's solvers: the priors' figures and the graph are all that is shared.
"""

from collections.abc import Callable
from importlib.util import find_spec
from time import process_time
from typing import Any

import numpy as np

from benchmarks.hidden_counts import hide
from benchmarks.real_studies import real_study
from benchmarks.scoring import print_header, print_row
from benchmarks.studies import SHARED_DATA
from benchmarks.time_design import Years, simulate
from surveillance import Study, fit
from surveillance.inference.estimates.best import best_estimate, model_graph
from surveillance.methods.trends.model import TrendModel
from surveillance.model_data import ModelData
from surveillance.settings import Settings
from surveillance.solvers.hierarchical import priors
from surveillance.solvers.hierarchical.over_time.posterior import averaged


def written_model(data: ModelData) -> Callable[[], None]:
    """For counts without covariates. Sampling errors are independent, as a likelihood of counts has them."""
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist

    adjacency = model_graph(data).adjacency.toarray()
    values, vectors = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    basis = vectors[:, 1:] / np.sqrt(values[1:])
    periods = 1 if data.study.periods is None else len(data.study.periods)

    def free(name: str, *shape: int) -> Any:
        return numpyro.sample(name, dist.ImproperUniform(dist.constraints.real, (), shape))

    def field_and_own(name: str, count: int) -> Any:
        spatial, ordinary = numpyro.sample(f"{name}_sd", dist.Exponential(priors.SD_RATE).expand([2]))
        share = numpyro.sample(f"{name}_share", dist.Beta(1, priors.JUMP_ODDS))
        field = spatial * basis @ numpyro.sample(f"{name}_z", dist.Normal().expand([data.size - 1, count]))
        # A change of variable that lets one step size cross both the narrow core and the wide tails.
        u = free(f"{name}_u", data.size, count)
        above, below = 4 * (u - 2.5), -4 * (u + 2.5)
        own = ordinary * u + (jax.nn.softplus(above) - jax.nn.softplus(below)) / 8
        stretch = ordinary + (jax.nn.sigmoid(above) + jax.nn.sigmoid(below)) / 2
        plain, jump = (dist.Normal(0, sd).log_prob(own) for sd in (ordinary, jnp.hypot(ordinary, 1)))
        density = jnp.logaddexp(jnp.log1p(-share) + plain, jnp.log(share) + jump)
        numpyro.factor(f"{name}_own", jnp.sum(density + jnp.log(stretch)))
        return field + own

    def model() -> None:
        course = data.family.link(data.totals[0].sum() / data.n.sum()) + free("course", periods) / 20
        level = course + field_and_own("level", 1)
        if periods > 1:
            numpyro.factor("walk", dist.Normal(0, priors.COURSE_SD).log_prob(jnp.diff(course)).sum())
            memory, lag = numpyro.sample("memory", dist.Uniform()), np.subtract.outer(*[range(periods)] * 2)
            level += field_and_own("slope", 1) * np.linspace(-0.5, 0.5, periods)
            level += field_and_own("shock", periods) @ jnp.tril(memory ** np.abs(lag)).T
        eta = numpyro.deterministic("level", level)[data.area, data.period if periods > 1 else 0]

        def log_mass(y: Any, n: Any, eta: Any) -> Any:
            is_binomial = data.family.name == "binomial"
            return (dist.Binomial(n, logits=eta) if is_binomial else dist.Poisson(n * jnp.exp(eta))).log_prob(
                y
            )

        known = np.ones(len(data.y), bool)
        if (hidden := data.censoring) is not None:
            known[hidden.cells] = False
            counts = np.arange(hidden.low.min(), hidden.high.max() + 1)[:, None]
            each = log_mass(counts, hidden.size, eta[hidden.cells])
            numpyro.factor("hidden", jax.nn.logsumexp(each, axis=0).sum())
        numpyro.factor("known", log_mass(data.y[known], data.n[known], eta[known]).sum())

    return model


def sample(data: ModelData, draws: int) -> tuple[np.ndarray, float, float]:
    """Draws x areas x periods of the rates, their median effective number, and the CPU seconds."""
    import jax
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS, init_to_uniform

    jax.config.update("jax_enable_x64", True)
    kernel = NUTS(written_model(data), max_tree_depth=8, init_strategy=init_to_uniform(radius=1))
    chain, started = (
        MCMC(kernel, num_warmup=draws // 4, num_samples=draws, progress_bar=False),
        process_time(),
    )
    chain.run(jax.random.key(0))
    rates = data.family.mean(np.asarray(chain.get_samples()["level"]))
    return rates, float(np.median(effective_sample_size(rates[None]))), process_time() - started


def compare(name: str, study: Study, draws: int) -> None:
    result, data = fit(study), ModelData(study, Settings(), True)
    started = process_time()
    if study.periods is None:
        best = best_estimate(data)
        best.interval(best.model.area_mean)
    else:
        model = TrendModel(data)
        averaged(model.flat, model.fit)
    seconds, step = process_time() - started, result.step()
    middle, lower, upper = (
        step.layers[layer][:, None] if study.periods is None else step.periods[layer].T
        for layer in ("estimate", "estimate_lower", "estimate_upper")
    )
    rates, effective, slow = sample(data, draws)
    apart = np.sqrt(np.mean(((middle - rates.mean(axis=0)) / rates.std(axis=0)) ** 2))
    widths = (upper - lower) / np.ptp(np.quantile(rates, [0.025, 0.975], axis=0), axis=0)
    low, median, high = np.quantile(widths, [0.05, 0.5, 0.95])
    times = [f"{seconds:.2f}", f"{slow:.0f}", f"{slow / seconds:.0f}"]
    print_row([name, f"{apart:.3f}", f"{median:.2f} ({low:.2f} to {high:.2f})", f"{effective:.0f}", *times])


def main(quick: bool = False) -> None:
    if find_spec("numpyro") is None or not SHARED_DATA.is_dir():
        print("Skipped: it needs NumPyro (pip install numpyro) and ../shared/data.")
        return
    studies = {
        "Counts: Manchester": lambda: real_study("Manchester, Reception"),
        "Rare: North Carolina": lambda: real_study("North Carolina, 1974"),
        "Censored: the same, with 1 to 9 hidden": lambda: hide(real_study("North Carolina, 1974"), 1, 9),
        "Periods: synthetic, 150 areas x 6": lambda: (
            simulate(Years(areas=150, periods=6), np.random.default_rng(0)).study
        ),
    }
    print("Targets: means within 0.15 posterior SDs, widths within 10%, and 100 times as fast.")
    columns = "Means apart, in SDs", "Widths over NUTS's (90% of them)", "Effective draws"
    print_header("Map", *columns, "Seconds", "NUTS, seconds", "Times as fast")
    for name in list(studies)[1:2] if quick else studies:
        compare(name, studies[name](), 200 if quick else 2000)
