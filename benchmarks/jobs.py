"""The work that `accelerator.py` runs, and how each kind is checked against the CPU in float64."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxbounds as jb
from jaxbounds.studies.own.experiment import OwnExperiment
from jaxbounds.studies.paper import sums
from jaxbounds.studies.paper.experiment import PaperExperiment
from jaxbounds.studies.paper.plan import PaperPlan
from jaxbounds.studies.worker import Worker, added

ONE = jb.Probability(1, 1)
RESAMPLES = 1_000
DISTINCT = 2**16  # problems, which a larger batch repeats
TOLERANCE = {"float64": 1e-7, "float32": 1e-4}  # the solver's own
ROUNDING = 16  # units in the last place, by which a bound may pass the CPU's certificate

# Given a count, it gives the results of at least the first so many problems.
Run = Callable[[int], Any]


class Verdict(NamedTuple):
    """What a check found."""

    distance: float  # the greatest from the CPU, relative to numbers above 1
    fault: str | None
    converged: float | None = None


class Job(NamedTuple):
    """One kind of work."""

    name: str
    problems: int  # on a card
    prepare: Callable[[int, str, bool], Run]  # from the problems, the precision and whether to jit
    check: Callable[[Any, Any, str], Verdict]  # from the results, the CPU's and the precision
    results_each: int = 1


def _excess(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How far the first is above the second, relative to numbers above 1."""
    with np.errstate(invalid="ignore"):
        size = np.clip(np.minimum(abs(first), abs(second)), 1, np.finfo(float).max)
        return np.where(first == second, 0, (first - second) / size)


def certified(found: jb.Bounds, cpu: jb.Bounds, precision: str, gap_is_proved: bool) -> Verdict:
    """No bound may be narrower than the CPU's gap allows, or wider than its own does."""
    head = jax.tree.map(lambda part: part[: len(cpu.lower)].astype(float), found)
    with np.errstate(invalid="ignore"):
        too_narrow = (
            _excess(head.lower, cpu.lower + cpu.gap),
            _excess(cpu.upper - cpu.gap, head.upper),
        )
        too_wide = (
            _excess(cpu.lower, head.lower + head.gap),
            _excess(head.upper - head.gap, cpu.upper),
        )
    rounding = ROUNDING * np.finfo(precision).eps
    doubt = 0 if gap_is_proved else TOLERANCE[precision]
    faults = {
        "a bound is missing": not np.all(found.lower <= found.upper + rounding),
        "too narrow": np.any(np.array(too_narrow) > rounding),
        "wider than its gap": np.any(np.array(too_wide) > rounding + doubt),
    }
    apart = np.fmax(abs(_excess(head.lower, cpu.lower)), abs(_excess(head.upper, cpu.upper)))
    distance = np.max(apart, where=(head.converged > 0) & cpu.converged, initial=0)
    fault = next((name for name, is_so in faults.items() if is_so), None)
    return Verdict(float(distance), fault, float(found.converged.mean()))


def within(float64: float, float32: float) -> Callable[[Any, Any, str], Verdict]:
    """The check of numbers that have no certificate, with a tolerance for each precision."""

    def check(found: Any, cpu: Any, precision: str) -> Verdict:
        pairs = zip(jax.tree.leaves(found), jax.tree.leaves(cpu), strict=True)
        distance = np.max([abs(_excess(own[: len(other)], other)).max() for own, other in pairs])
        is_near = distance <= {"float64": float64, "float32": float32}[precision]
        return Verdict(float(distance), None if is_near else "far from the CPU")

    return check


@functools.cache
def hard_tables(*shape: int) -> tuple[np.ndarray, np.ndarray]:
    """Tables `[..., x, y]` with some tiny cells, and H(Z). Any further axis is an instrument."""
    rng = np.random.default_rng(0)
    *instrument, levels, outcomes = shape
    z = rng.dirichlet([0.1] * 5, DISTINCT)
    x = rng.dirichlet([1 / levels] * levels, (DISTINCT, 5, *instrument))
    y = rng.dirichlet([1 / outcomes] * outcomes, (DISTINCT, 5, levels))
    bits = -np.sum(z * np.log2(np.maximum(z, 1e-300)), 1)
    # The floors keep every query defined, and an instrument's tables feasible in float32.
    tables = np.einsum("kz,kz...x,kzxy->k...xy", z, 1e-6 + x, 1e-6 + y)
    return tables, bits + (1e-4 if instrument else 0)


def plain_tables() -> tuple[np.ndarray, np.ndarray]:
    """2x2 tables and small budgets, far from any kink."""
    rng = np.random.default_rng(0)
    return rng.uniform(1, 3, (DISTINCT, 2, 2)), rng.uniform(0.001, 0.02, DISTINCT)


def of_arrays(function: Callable[..., Any], inputs: Callable[[], Any]) -> Any:
    """The preparation of a function of arrays. Both precisions get the very same numbers."""

    def prepare(problems: int, precision: str, jit: bool) -> Run:
        arrays = [np.resize(a.astype("float32"), (problems, *a.shape[1:])) for a in inputs()]
        arrays = jax.device_put([array.astype(precision) for array in arrays])
        compiled = jax.jit(function) if jit else function
        return lambda _: compiled(*arrays)

    return prepare


def route(name: str, problems: int, shape: tuple[int, ...], query: jb.Query, **options: Any) -> Job:
    """The bounds of one query."""
    has_instrument = len(shape) == 3
    bounds = jb.instrument_bounds if has_instrument else jb.bounds
    prepare = of_arrays(
        functools.partial(bounds, query=query, **options), lambda: hard_tables(*shape)
    )
    # With an instrument the bounds are certified, but the gap is an estimate.
    return Job(
        name, problems, prepare, functools.partial(certified, gap_is_proved=not has_instrument)
    )


def slopes(tables: jax.Array, thetas: jax.Array) -> Any:
    """The gradient of each lower bound."""
    return jax.grad(lambda *both: jb.bounds(*both, ONE).lower.sum(), (0, 1))(tables, thetas)


def sweep(thetas: jax.Array) -> Any:
    """One table's bootstrap limits at each budget."""
    counts = [[447, 152], [146, 255]]
    found = jb.confidence_interval(counts, thetas, ONE, key=jax.random.key(0), resamples=RESAMPLES)
    return found.lower, found.upper


def one_probability(key: jax.Array) -> dict[str, jax.Array]:
    """A trial that bounds one probability at theta = I(X; Z)."""
    model = jb.sample_model(key, 2, 2, stream=2)
    found = jb.bounds(model.table, model.information, ONE)
    truth = model.true_value(ONE)
    is_inside = (found.lower - 1e-5 <= truth) & (truth <= found.upper + 1e-5)
    return {"width": found.upper - found.lower, "missed": ~is_inside}


def _study(experiment: Any, means: Callable[[Any], np.ndarray]) -> Run:
    """A study's summary, but for its files: some means, and the count of missed models."""
    worker = Worker(experiment)

    def run(models: int) -> Any:
        [pieces] = worker.sums([range(models)])
        total = added(pieces)
        return np.append(means(total.sums), len(total.missed))

    return run


def papers_plan(models: int, precision: str, hidden: int = 5) -> PaperPlan:
    """The default study of 2x2 models."""
    sizes = {"treatments": 2, "outcomes": 2, "hidden": hidden, "models": models}
    others = {"seed": 0, "samples": None, "queries": ("probability",), "sampler": "paper"}
    return PaperPlan(**sizes, **others, precision=precision, stream=2)


def papers_study(models: int, precision: str, _: bool) -> Run:
    """The mean width under each assumption."""

    def means(totals: np.ndarray) -> np.ndarray:
        by_name = dict(zip(sums.NAMES, totals.sum((0, 1)).T, strict=True))
        return by_name["width"] / by_name["models"]

    return _study(PaperExperiment(papers_plan(models, precision)), means)


def own_study(models: int, precision: str, _: bool) -> Run:
    """The means of `one_probability`."""
    experiment = OwnExperiment(one_probability, models=models, seed=0, precision=precision)
    return _study(experiment, lambda moments: moments.mean[0])


_JOBS = [
    Job("the paper's study", 2**24, papers_study, within(1e-8, 1e-4)),
    Job("a trial of one probability", 2**25, own_study, within(1e-8, 1e-4)),
    route("ATE, with an instrument", 2**17, (2, 2, 2), jb.ATE()),
    route("ATE, 2x10", 2**14, (2, 10), jb.ATE()),
    route("ATE, 3x4", 2**17, (3, 4), jb.ATE()),
    route("mean, 2x10", 2**19, (2, 10), jb.Mean(1)),
    route("probability", 2**22, (2, 2), ONE),
    route("probability, exact", 2**22, (2, 2), ONE, method="exact"),
    route("probability, entropy", 2**22, (2, 2), ONE, assumption="entropy"),
    route("ATE", 2**21, (2, 2), jb.ATE()),
    route("ATE, gamma with theta", 2**20, (2, 2), jb.ATE(), gamma=2.0),
    route("ATT", 2**21, (2, 2), jb.ATT()),
    route("PN", 2**21, (2, 2), jb.PN()),
    route("PNS", 2**21, (2, 2), jb.PNS()),
    route("risk ratio", 2**21, (2, 2), jb.RiskRatio()),
    route("rule's gain", 2**21, (2, 2), jb.PolicyGain([0, 1])),
    Job("gradient", 2**22, of_arrays(slopes, plain_tables), within(1e-6, 1e-2)),
    Job(
        "bootstrap sweep",
        2**12,
        of_arrays(sweep, lambda: plain_tables()[1:]),
        within(1e-3, 1e-3),  # rounding can change a draw
        RESAMPLES,
    ),
]
JOBS = {job.name: job for job in _JOBS}
