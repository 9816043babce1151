"""A fault in any curve gives a wide interval that says so, and never a narrow one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbounds as jb
from jaxbounds.engine.programs import binary, link
from jaxbounds.engine.programs.curves import bias, clipped, effect, event, mean, policy, ratio
from tests.cases import plain_tables, slow
from tests.rules import on_rows

THETAS = np.repeat([1e-6, 0.003, 0.02, 0.05], 5)


def bolder(point):
    """Potentials that claim too much, as those of an inner root that stopped early do."""
    return point._replace(slopes=jax.tree.map(lambda slope: 0.9 * slope + 0.05, point.slopes))


def thriftier(point):
    """An information that is too large, so that the search stops short of the true end."""
    return point._replace(information=4 * point.information, multiplier=point.multiplier / 2)


def lost(point):
    return point._replace(slopes=jax.tree.map(lambda slope: slope * jnp.nan, point.slopes))


def negative(point):
    return point._replace(multiplier=-point.multiplier)


def plant(monkeypatch, owner, names, fault):
    def faulty(sound):
        return lambda *arguments, **options: fault(sound(*arguments, **options))

    for name in names:
        monkeypatch.setattr(owner, name, faulty(getattr(owner, name)))


@pytest.fixture
def retraced():
    """No trace with a fault in it may reach another test, and no sound one may hide the fault."""
    jax.clear_caches()
    yield jax.clear_caches
    jax.clear_caches()


def assert_wide_and_flagged(found, sound):
    widening = np.stack([sound.lower - found.lower, found.upper - sound.upper])
    assert (widening >= -1e-7).all()
    is_wide = widening.max(0) > 1e-5
    assert is_wide.mean() > 0.5
    assert (np.asarray(found.status)[is_wide] == jb.Status.UNCONVERGED).all()
    if hasattr(found, "gap"):
        assert (np.asarray(found.gap)[is_wide] > 1e-6).all()


RULE = jb.PolicyGain(np.array([[0, 1], [0.5, 0], [0, 0]]))
# The class and its methods, and a query, a shape and options that reach them.
CURVES = {
    "effect": (effect.EffectCurve, ["_point"], jb.ATE(), (1, 2, 2), {}),
    "effect in strata": (effect.EffectCurve, ["_point"], jb.ATE(), (3, 2, 2), {}),
    "helped": (effect.EffectCurve, ["_point"], jb.PNS(), (3, 2, 2), {}),
    "event": (event.EventCurve, ["_point"], jb.ATT(), (1, 2, 2), {}),
    "event with a floor": (event.EventCurve, ["_point"], jb.PN(), (3, 2, 2), {}),
    "mean": (mean.MeanCurve, ["at", "respond"], jb.Mean(1), (3, 2, 3), {}),
    "ratio": (ratio.RatioCurve, ["at"], jb.RiskRatio(), (1, 2, 2), {}),
    "rule": (policy.PolicyCurve, ["at", "respond"], RULE, (3, 2, 2), {}),
    "radius": (bias.BiasCurve, ["at", "respond"], jb.ATE(), (3, 2, 2), {"outcome_r2": 0.1}),
    "clipped": (clipped.ClippedCurve, ["at"], jb.Mean(1), (3, 2, 3), {"gamma": 1.3}),
}


def tables_of(shape):
    """Tables with a large effect, so that few bounds are those under no assumption."""
    tables = plain_tables(len(THETAS), *shape)
    tables[..., 0, 0] += 0.5 / shape[0]
    tables[..., 1, -1] += 0.5 / shape[0]
    return tables


def cases(names, faults):
    quick = ("effect", bolder)
    pairs = [(name, fault) for name in names for fault in faults]
    return [pair if pair == quick else slow(*pair) for pair in pairs]


@pytest.mark.parametrize(
    ("name", "fault"),
    cases(CURVES, [bolder, thriftier])
    + cases(["event", "ratio", "radius", "clipped"], [lost, negative]),
)
def test_a_fault_in_a_curve(name, fault, monkeypatch, retraced):
    owner, methods, query, shape, options = CURVES[name]
    # A clipped curve matters only where both limits bind.
    thetas = np.full(len(THETAS), 0.006) if "gamma" in options else THETAS
    sound = jb.adjusted_bounds(tables_of(shape), thetas, query, **options)
    assert sound.converged.all()
    plant(monkeypatch, owner, methods, fault)
    retraced()
    assert_wide_and_flagged(jb.adjusted_bounds(tables_of(shape), thetas, query, **options), sound)


@pytest.mark.parametrize("method", ["lagrangian", slow("exact")])
def test_a_fault_in_one_probability(method, monkeypatch, retraced):
    def fault(split):
        lifts = split.lifts._replace(others_without=2 * split.lifts.others_without)
        return split._replace(lifts=lifts)

    problem = tables_of((2, 2)) / 2, THETAS, jb.Probability(1, 1)
    sound = jb.bounds(*problem, method=method)
    plant(monkeypatch, binary, ["evaluate"], fault)
    retraced()
    assert_wide_and_flagged(jb.bounds(*problem, method=method), sound)


@pytest.mark.slow
def test_a_fault_in_a_lone_radius(monkeypatch, retraced):
    problem = tables_of((2, 2)), THETAS, jb.ATE()
    sound = jb.bounds(*problem, outcome_r2=0.1)
    plant(monkeypatch, link.Link, ["wilson"], lambda roots: (roots[0] / 2, roots[1]))
    retraced()
    assert_wide_and_flagged(jb.bounds(*problem, outcome_r2=0.1), sound)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["effect in strata", "event with a floor", "mean", "rule", "radius", "risks"]
)
def test_a_fault_on_rows(name, monkeypatch, retraced):
    of_risks = (event.EventCurve, ["_point"], jb.RiskRatio(), (3, 2, 2), {})
    owner, methods, query, shape, options = CURVES.get(name, of_risks)
    problem = tables_of(shape)[0], THETAS[::5], query
    sound = on_rows(*problem, **options)
    assert not sound.status.any()
    plant(monkeypatch, owner, methods, bolder)
    retraced()
    assert_wide_and_flagged(on_rows(*problem, **options), sound)


@pytest.mark.slow
def test_a_fault_on_rows_leaves_finite_slopes(monkeypatch, retraced):
    plant(monkeypatch, event.EventCurve, ["_point"], bolder)
    retraced()
    table = tables_of((3, 2, 2))[0]

    def lower(theta):
        found = on_rows(table, theta, jb.Probability(1, 1), assumption="entropy")
        return found.lower + found.ci_lower, found.status

    slope, status = jax.grad(lower, has_aux=True)(0.02)
    assert status == jb.Status.UNCONVERGED and np.isfinite(slope) and slope < 0
