"""The one search for a breakdown point: the budget at which an interval reaches a null value."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxbounds.engine.numerics.envelope import refuse_derivative
from jaxbounds.engine.numerics.loops import while_loop

MAX_PROBES = 120


class _Probes(NamedTuple):
    """Budgets are held as square roots, in which bounds start out straight."""

    low: Any  # found to exclude the null
    high: Any
    best: tuple[Any, Any]  # the probe nearest the null, and its distance
    second: tuple[Any, Any]
    probe: Any
    done: Any
    rounds: Any


def distance(found: Any, null: Any, xp: Any = jnp) -> Any:
    """How far the interval is from the null: positive while it excludes it."""
    lower = xp.asarray(found.lower)
    upper = xp.asarray(found.upper)
    below = lower - xp.asarray(null, lower.dtype)
    above = xp.asarray(null, lower.dtype) - upper
    return xp.where(above > below, above, below)


def _advance(last: _Probes, away: Any, accuracy: float, xp: Any) -> _Probes:
    """Take in the distance at the probe. The next is a secant's root, or else a midpoint."""
    probe = last.probe
    excluded = away > 0
    low = xp.where(excluded & ~last.done, probe, last.low)
    high = xp.where(excluded | last.done, last.high, probe)
    # A bound that rests on the null, as a PNS does on zero, says nothing of where it arrived.
    new = probe, xp.where(xp.isfinite(away) & (away != 0), away, xp.inf)

    def nearer(a: tuple[Any, Any], b: tuple[Any, Any], wanted: bool = True) -> tuple[Any, Any]:
        first = (abs(a[1]) < abs(b[1])) == wanted
        return xp.where(first, a[0], b[0]), xp.where(first, a[1], b[1])

    best = nearer(new, last.best)
    second = nearer(nearer(new, last.best, False), last.second)
    usable = xp.isfinite(second[1]) & (second[1] != best[1])
    near = xp.where(usable, best[1], 0)
    far = xp.where(usable, second[1], 1)
    guess = best[0] + (second[0] - best[0]) * (near / (near - far))
    margin = accuracy / 5
    usable &= (low * (1 - margin) < guess) & (guess < high * (1 + margin))
    usable &= (best[0] == probe) | (last.rounds == 1)
    guess = xp.minimum(xp.maximum(guess, low * (1 + margin)), high * (1 - margin))
    following = xp.where(usable, guess, (low + high) / xp.where(low > 0, 2, 6))
    done = last.done | (high - low <= accuracy / 2 * low) | (high < accuracy**2)
    following = xp.where(last.rounds == 0, high, following)
    return _Probes(low, high, best, second, following, done, last.rounds + 1)


def search(away: Callable[[Any], Any], most: Any, accuracy: float, xp: Any = jnp) -> Any:
    """The largest budget at which `away` is found positive, or infinity if it is at `most`.

    With NumPy as `xp`, the loop runs in Python and nothing is compiled.
    """
    zero = xp.zeros_like(most)
    top = xp.sqrt(most)
    unset = zero, xp.full_like(most, xp.inf)
    state = _Probes(zero, top, unset, unset, zero, zero > 0, xp.zeros((), "int32"))

    def going(last: _Probes) -> Any:
        return ~last.done.all() & (last.rounds < MAX_PROBES)

    def step(last: _Probes) -> _Probes:
        return _advance(last, away(xp.where(last.probe == top, most, last.probe**2)), accuracy, xp)

    if xp is jnp:
        state = while_loop(going, step, state)
    while xp is np and going(state):
        state = step(state)
    return xp.where(state.low == top, xp.inf, state.low**2)


def breakdown_of(
    interval: Callable[[Any], Any],
    null: ArrayLike = 0.0,
    *,
    most: float = 8.0,
    accuracy: float = 1e-6,
) -> Any:
    """The least theta, in bits, at which any interval that grows with theta reaches `null`.

    Use it for confidence limits or estimates; `breakdown` does the same for bounds, with
    derivatives. Any error is towards a smaller theta.

    Args:
        interval: From `theta[...]` to a result with `lower[...]` and `upper[...]`, such as
            `lambda theta: confidence_interval(counts, theta, query, kind="exact")`.
        null: `[...]`, the value to reach.
        most: The largest budget to try.
        accuracy: The relative error to stop at.

    Returns:
        0 where the interval holds the null from the start, infinity where it still excludes it
        at `most`, and NaN where it is NaN.

    Examples:
        >>> counts = [[447, 152], [146, 255]]
        >>> limits = lambda theta: jb.confidence_interval(counts, theta, jb.ATE(), kind="exact")
        >>> print(f"{jb.breakdown_of(limits):.3f} bits")
        0.047 bits
    """
    if not (callable(interval) and 0 < most < np.inf and 0 < accuracy < 1):
        raise ValueError(
            "breakdown_of needs a function of theta, a positive `most` and an `accuracy` under 1"
        )
    first = interval(np.zeros(np.shape(null)))
    traced = any(isinstance(a, jax.core.Tracer) for a in (first.lower, first.upper, null))
    xp: Any = jnp if traced else np

    def away(found: Any) -> Any:
        return distance(found, null, xp)

    start = away(first)
    accuracy = max(accuracy, 100 * float(np.finfo(start.dtype).eps))
    theta = search(lambda t: away(interval(t)), xp.full_like(start, most), accuracy, xp)
    theta = xp.where(xp.isnan(start), xp.nan, theta)
    if traced:
        reason = "breakdown_of has no derivative; breakdown has"
        theta = theta + xp.nan_to_num(0 * refuse_derivative(xp.nan_to_num(start), reason))
    return theta
