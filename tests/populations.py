"""Simulated studies whose true bounds are known, and how often the limits hold them."""

import numpy as np
import pandas as pd
from scipy import special, stats

import jaxbounds as jb
from jaxbounds.support.catalogue import amounts_of
from jaxbounds.workflow.data.queries import ReportQuery
from jaxbounds.workflow.data.rows import gather
from jaxbounds.workflow.models.fitting import fit
from jaxbounds.workflow.models.sample import Sample
from jaxbounds.workflow.models.selection import chosen_fit
from jaxbounds.workflow.options import Options
from jaxbounds.workflow.reading.reader import opened
from jaxbounds.workflow.sources.estimator import Estimator

DESIGNS = ("right models", "wrong outcome model", "weak overlap", "weights", "clusters")
# Its confounder moves the treatment and the outcome in steps, among ten idle covariates.
STEPS = "steps"
# Its chance of treatment bends, which a logistic model misses.
BENT = "wrong treatment model"
W = np.linspace(-1.5, 1.5, 41)
CLUSTER = 10
EFFECT = ReportQuery("ate", (1, 0), (1,))


def _propensity(w, design):
    if design == STEPS:
        return 0.3 + 0.35 * (np.abs(w) < 0.7)
    if design == BENT:
        return special.expit(0.8 * w - 0.3 + 0.8 * np.cos(2.5 * w))
    return special.expit((2.5 if design == "weak overlap" else 0.8) * w - 0.3)


def _index(w, x, design):
    if design == STEPS:
        return 0.7 * x - 1 + (1.5 + 0.5 * x) * (np.abs(w) < 0.7)
    return (
        0.7 * x
        - 0.4
        + (1.5 * np.cos(2.5 * w) * (0.5 + x) if "wrong outcome" in design else 0.8 * w)
    )


def _noise():
    return stats.truncnorm(-3, 3)


def draw(design, continuous, rows, rng):
    """A sample, in which `w` confounds and `noise` does not."""
    chance = 1 + (design == "weights") * (W + 1.5)
    cluster = np.arange(rows) // (CLUSTER if design == "clusters" else 1)
    place = rng.choice(len(W), rows, p=chance / chance.sum())[cluster]

    def uniform():
        shared, own = rng.normal(size=(2, rows))
        return special.ndtr(0.5 * shared[cluster] + 0.75**0.5 * own)

    w = W[place]
    x = (uniform() < _propensity(w, design)).astype(int)
    index = _index(w, x, design)
    y = index + _noise().ppf(uniform()) if continuous else (uniform() < special.expit(index)) * 1
    columns = {"w": w, "x": x, "y": y, "weight": 1 / chance[place], "cluster": cluster}
    if design == STEPS:
        columns |= {f"idle{i}": rng.normal(size=rows) for i in range(9)}
    return pd.DataFrame(columns).assign(noise=rng.normal(size=rows))


def _population(design, continuous):
    """Its `table[w, x, y]`, and the outcome's values."""
    p = _propensity(W, design)
    arms, index = np.stack([1 - p, p], 1), _index(W[:, None], np.arange(2)[None], design)
    if not continuous:
        return arms[..., None] * special.expit(np.stack([-index, index], -1)), None
    edges = np.linspace(-6.0375, 6.0375, 162)
    laws = np.diff(_noise().cdf(edges[None, None] - index[..., None]))
    return arms[..., None] * laws, np.linspace(-6, 6, 161)


def effect_bounds(design, continuous, theta, **options):
    """The population's bounds on the ATE.

    A continuous outcome's are its arms' subtracted, which holds the sharp interval.
    """
    table, values = _population(design, continuous)
    if not continuous:
        effect = jb.adjusted_bounds(table, theta, jb.ATE(), method="exact", **options)
        return [effect.lower, effect.upper]
    control, treated = (
        jb.adjusted_bounds(table, theta, jb.Mean(x, values), method="exact", **options)
        for x in (0, 1)
    )
    return [treated.lower - control.upper, treated.upper - control.lower]


def truth(design, continuous, theta):
    """`[assumption, side]`: those bounds under information, and under entropy."""
    names = ("information", "entropy")
    return np.array([effect_bounds(design, continuous, theta, assumption=name) for name in names])


def gathered(frame, **given):
    """The rows that `analyze` keeps for its models, and its options."""
    options = Options.of({"treatment": "x", "outcome": "y"} | given)
    with opened(frame, ()) as reader:
        options = options.among(reader.header)
        return gather(reader, options), options


def fitted(frame, ends=None, **given):
    """The models that `analyze` fits to the columns `x` and `y`."""
    data, options = gathered(frame, **given)
    return fit(Sample.of(data, np.arange(len(data.weight)), options, ""), options, 1, ends)


def chosen(frame, ends=(-99, 99), **given):
    """As `fitted`, but with the models that `analyze` would choose."""
    data, options = gathered(frame, **given)
    people = Sample.of(data, np.arange(len(data.weight)), options, "")
    return chosen_fit(people, options, EFFECT, ends)


def doubly_robust(fit):
    """The ATE with no confounding, which needs no solver."""
    x, means = fit.sample.x, fit.prediction[..., -1]
    rows = np.arange(len(x))
    correction = (2 * x - 1) * (fit.outcome - means[rows, x]) / fit.propensity[rows, x]
    return np.average(means[:, 1] - means[:, 0] + correction, weights=fit.sample.weight)


def few_treated_clusters(samples, treated=3, clusters=30):
    """How often 95% limits held a true effect of zero, without a covariate and with one."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(clusters), 16)
    held, query = [], ReportQuery("ate", (1, 0), (1,))
    for _ in range(samples):
        risk, w = (
            special.expit(0.5 * rng.normal(size=clusters))[cluster],
            rng.normal(size=len(cluster)),
        )
        frame = pd.DataFrame(
            {"x": cluster < treated, "y": rng.random(len(w)) < risk, "g": cluster, "w": w}
        )
        for adjust in ((), "w"):
            models = fitted(frame, adjust=adjust, cluster="g")
            ends = Estimator(models, 0.95, (1, 0), [0]).under_thetas(query, [0])[0]["information"]
            held.append(ends[2] <= 0 <= ends[3])
    return np.reshape(held, (-1, 2)).mean(0)


def coverage(design, continuous, rows, samples, theta=0.02, model="linear"):
    """For each assumption, the share of samples whose 95% limits held the whole interval."""
    rng, (lower, upper), held = np.random.default_rng(0), truth(design, continuous, theta).T, []
    given = {"weights": {"survey_weights": "weight"}, "clusters": {"cluster": "cluster"}}
    query = ReportQuery("ate", (1, 0), () if continuous else (1,))
    for _ in range(samples):
        frame, ends = draw(design, continuous, rows, rng), (-6, 6) if continuous else None
        adjust = ["w", "noise", *frame.filter(like="idle")]
        options = {"adjust": adjust, "model": model, **given.get(design, {})}
        models = fitted(frame, ends, **options) if model else chosen(frame, ends, **options)
        [by_name] = Estimator(models, 0.95, (1, 0), [theta]).under_thetas(query, [theta])
        found = np.array([by_name["information"], by_name["entropy"]])
        held.append((found[:, 2] <= lower) & (upper <= found[:, 3]))
    return np.mean(held, axis=0)


# From a tiny budget to a strong confounder, as theta and `outcome_r2`.
BOTH_LINKS = ((1e-6, 0.01), (0.02, 0.05), (0.2, 0.2))


def _within_radius(design, continuous, theta, r2):
    """The population's effect, less and plus its radius, within the bounds under theta alone."""
    p, means = _propensity(W, design), _index(W[:, None], np.arange(2)[None], design)
    means = means if continuous else special.expit(means)
    shares = np.stack([1 - p, p], 1)
    curvature = special.logit(p + 1e-9) / (2 * (p + 1e-9) - 1)
    variance = np.geomspace(1e-9, 1, 600)[:, None] * p * (1 - p)
    reach = r2 * variance[..., None] / shares**2
    ends = []
    for sign in (-1, 1):
        skew = sign * np.array([-1, 1]) * (1 - 2 * means)
        wilson = reach * skew + np.sqrt(reach**2 + 4 * reach * np.abs(means * (1 - means)))
        bias = (
            _noise().std() * np.sqrt(reach / (1 - r2)) if continuous else wilson / (2 + 2 * reach)
        )
        priced = [
            (bias.sum(2) - price * (curvature * variance - theta * np.log(2))).max(0).mean()
            for price in np.geomspace(1e-3, 1e5, 2000)
        ]
        ends.append(np.diff(means).mean() + sign * min(priced))
    return np.clip(ends, *truth(design, continuous, theta)[0])


def radius_coverage(design, continuous, rows, samples):
    """As `coverage`, under information with each of `BOTH_LINKS`."""
    rng, held = np.random.default_rng(0), []
    ends = np.array([_within_radius(design, continuous, *budgets) for budgets in BOTH_LINKS])
    given = {"weights": {"survey_weights": "weight"}, "clusters": {"cluster": "cluster"}}
    query = ReportQuery("ate", (1, 0), () if continuous else (1,))
    for _ in range(samples):
        frame, span = draw(design, continuous, rows, rng), (-6, 6) if continuous else None
        models = fitted(frame, span, adjust=["w", "noise"], **given.get(design, {}))
        estimator = Estimator(models, 0.95, (1, 0), [theta for theta, _ in BOTH_LINKS])
        each = (amounts_of(theta, outcome_r2=r2) for theta, r2 in BOTH_LINKS)
        found = np.array([estimator.under_further(query, "outcome_r2", own) for own in each])
        held.append((found[:, 2] <= ends[:, 0]) & (ends[:, 1] <= found[:, 3]))
    return np.mean(held, axis=0)


def odds_coverage(design, continuous, rows, samples, gamma=1.5, theta=0.01):
    """The share of samples whose 95% limits held the whole interval: alone, and with theta."""
    truths = np.array([effect_bounds(design, continuous, t, gamma=gamma) for t in (np.inf, theta)])
    rng, held = np.random.default_rng(0), []
    query = ReportQuery("ate", (1, 0), () if continuous else (1,))
    for _ in range(samples):
        frame, span = draw(design, continuous, rows, rng), (-6, 6) if continuous else None
        models = fitted(frame, span, adjust=["w", "noise"], model="linear")
        estimator = Estimator(models, 0.95, (1, 0), [theta, gamma])
        alone = estimator.under_further(query, "odds", {"odds": gamma})
        [together] = estimator.under_thetas(query, [theta], odds=gamma)
        found = np.array([alone, together["information"]])
        held.append((found[:, 2] <= truths[:, 0]) & (truths[:, 1] <= found[:, 3]))
    return np.mean(held, axis=0)
