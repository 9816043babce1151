"""Refuse bad input with its cause. Values that are being traced are left to `screening`."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbounds.engine.screening import MOST_ASSIGNED
from jaxbounds.queries import Probability, Query
from jaxbounds.results import Status
from jaxbounds.support.catalogue import ASSUMPTIONS, Amounts, amounts_of, are_alone

# A NumPy array, or a JAX array or tracer.
Numbers = Any

# Plain input is passed at a glance, since the full checks take longer than solving one table.
PLAIN_TYPES = (int, float, np.ndarray)
LEAST_PLAIN_BUDGET = 1e-300
MAX_RESAMPLES = 1_000_000
UNDEFINED_BECAUSE = {
    "ATT": "nobody took the treated level, or too few for this precision",
    "PN": "P(X = treated, Y = y) is zero, or too small for this precision",
    "PS": "P(X = control, Y != y) is zero, or too small for this precision",
    "RiskRatio": "the risk under control is certainly zero, or too small for this precision",
}


def concrete(value: Numbers) -> np.ndarray | None:
    """The numbers in `value`, unless `jit` or `vmap` hides them, or other hosts hold them."""
    if type(value) is np.ndarray:
        return value
    if isinstance(value, jax.core.Tracer):
        value = jax.lax.stop_gradient(value)
    hidden = isinstance(value, jax.core.Tracer) or not getattr(value, "is_fully_addressable", True)
    return None if hidden else np.asarray(value)


def numbers(name: str, value: Any) -> Numbers:
    """`value` as a real array."""
    if type(value) in PLAIN_TYPES and (array := np.asarray(value)).dtype.kind in "biuf":
        return array
    if not isinstance(value, jax.Array):
        if np.ma.is_masked(value):
            raise ValueError(f"{name} has masked entries; fill or drop them")
        try:
            try:
                value = np.asarray(value)
            except jax.errors.TracerArrayConversionError:
                value = jnp.asarray(value)
            if value.dtype == object and not any(v is None for v in value.flat):
                value = value.astype(float)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if not any(jnp.issubdtype(value.dtype, kind) for kind in (jnp.integer, jnp.floating, bool)):
        raise ValueError(f"{name} must hold real numbers, but holds {value.dtype.name}")
    return value


def place(name: str, bad: np.ndarray) -> str:
    """`name[i, j]` for the first true entry of `bad`."""
    index = np.unravel_index(np.argmax(bad), bad.shape)
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def refuse(name: str, values: np.ndarray, bad: np.ndarray, rule: str) -> None:
    """Raise for the first `bad` entry of `values`, if there is one."""
    if bad.any():
        raise ValueError(f"{place(name, bad)} is {values[bad][0]}, but {rule}")


def _refuse_entries(name: str, values: np.ndarray) -> None:
    refuse(name, values, np.isnan(values), "entries must not be NaN")
    refuse(name, values, values < 0, "entries must not be negative")
    refuse(name, values, np.isinf(values), "entries must be finite, not infinite")


def most_rows(dtype: np.dtype) -> int:
    """The largest sample whose counts this precision holds exactly."""
    return 2 ** (np.finfo(dtype).nmant + 1)


def table(joint: Any, strata: bool = False, counts: bool = False, name: str = "joint") -> Numbers:
    """`joint` as floats `[..., w, x, y]`: with one stratum, unless it has `strata` of its own."""
    joint = numbers(name, joint)
    rank, axes = (3, "w, x, y") if strata else (2, "x, y")
    if joint.ndim < rank or 0 in joint.shape[-rank:]:
        raise ValueError(
            f"joint must have shape [..., {axes}] with a level or more on each of those axes, "
            f"but has shape {joint.shape}"
        )
    narrow = joint.dtype.itemsize <= 4 and jnp.issubdtype(joint.dtype, jnp.floating)
    dtype = jax.dtypes.canonicalize_dtype("float32" if narrow else "float64")
    values = concrete(joint)
    if values is not None and values.size:
        values = (
            values if values.dtype.kind == "f" and values.itemsize > 2 else values.astype(float)
        )
        if not (values.min() >= 0 and values.max() < np.inf):
            _refuse_entries(name, values)
        if counts:
            refuse("joint", values, values % 1 != 0, "sampling error needs whole counts")
        flat = values.reshape(*values.shape[:-rank], -1)
        totals = np.einsum("...i->...", flat)
        if (least_total := totals.min()) == 0:
            raise ValueError(f"{place(name, totals == 0)} is all zero, so it is no distribution")
        if counts:
            most = most_rows(dtype)
            rule = f"the limit in {dtype.name} is {most:,} rows"
            refuse("the total of joint", totals, totals > most, rule)
        elif not 1e-10 < least_total <= totals.max() < 1e30:
            # Rescale before the cast, which could overflow or lose the whole table.
            joint = joint / flat.max(-1).reshape(totals.shape + (1,) * rank)
    cast = joint.astype(dtype, copy=False)
    if isinstance(joint, np.ndarray) and joint.dtype.kind == "f" and joint.itemsize > cast.itemsize:
        # A cell must not vanish unseen: screening allows for one that it knows was positive.
        cast = np.where((joint > 0) & (cast == 0), np.finfo(dtype).smallest_subnormal, cast)
    joint = cast
    return joint if strata else joint[..., None, :, :]


def beside(
    name: str, value: Any, tables: Numbers, of: str = "joint"
) -> tuple[Numbers, np.ndarray | None]:
    """An array that broadcasts with the tables' leading axes, and its numbers if known."""
    value = numbers(name, value)
    try:
        jax.lax.broadcast_shapes(tables.shape[:-3], value.shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {value.shape}, which does not broadcast with the leading "
            f"shape {tables.shape[:-3]} of {of}"
        ) from None
    if (values := concrete(value)) is not None:
        refuse(name, values, np.isnan(values), "it must not be NaN")
    return value, values


def level(value: Any) -> Numbers:
    """A confidence level."""
    chance = numbers("level", value)
    known = concrete(chance)
    if chance.ndim or (known is not None and not 0 < known < 1):
        raise ValueError(f"level must be one number between 0 and 1, such as 0.95, but is {value}")
    return chance


def resampling(what: str, key: Any, resamples: Any, level: Numbers) -> None:
    """Require a key, and enough resamples to leave one in each tail."""
    if not isinstance(key, jax.Array | np.ndarray):
        raise ValueError(f"{what} needs a key such as jax.random.key(0), but key is {key!r}")
    fewest = (
        1 if (known := concrete(level)) is None else math.ceil(2 / (1 - float(known)) - 1.000001)
    )
    if not (isinstance(resamples, int | np.integer) and fewest <= resamples <= MAX_RESAMPLES):
        raise ValueError(
            f"resamples must be an integer from {fewest:,} (for this level) to "
            f"{MAX_RESAMPLES:,}, but is {resamples!r}"
        )


def _rounded_up(amount: Numbers, values: np.ndarray | None, dtype: np.dtype) -> Numbers:
    """An amount, whose numbers may be known, in this precision. A smaller one would be narrower."""
    if values is None or isinstance(amount, jax.Array):
        return amount.astype(dtype)
    with np.errstate(over="ignore"):
        cast = values.astype(dtype)
    cast = np.where(cast < values, np.nextafter(cast, np.inf), cast)
    # JAX flushes the least numbers to zero.
    return np.where(values > 0, np.maximum(cast, 4 * np.finfo(dtype).tiny), cast)


def budget(theta: Any, tables: Numbers, of: str = "joint", name: str = "theta") -> Numbers:
    """`theta` in the tables' precision."""
    if type(theta) is float and theta >= LEAST_PLAIN_BUDGET and tables.dtype == np.float64:
        return np.asarray(theta)
    theta, values = beside(name, theta, tables, of)
    if values is not None:
        refuse(name, values, values < 0, "a budget in bits must not be negative")
    return _rounded_up(theta, values, tables.dtype)


def _further(name: str, amount: Any, asked: Query | None, tables: Numbers, of: str) -> Numbers:
    entry = ASSUMPTIONS[name]
    kinds = [kind.__name__ for kind in type(asked or Probability(0, 0)).__mro__]
    if entry.serves and not set(kinds) & set(entry.serves):
        *others, last = entry.serves
        served = f"{', '.join(others)} and {last}"
        raise ValueError(f"{entry.argument} serves {served}, but not {kinds[0]}")
    amount, values = beside(entry.argument, amount, tables, of)
    if values is not None:
        is_outside = (values < entry.least) | (values > entry.ample)
        refuse(entry.argument, values, is_outside, f"it must be {entry.unit}")
    return _rounded_up(amount, values, tables.dtype)


def amounts(
    theta: Any, assumption: str, asked: Query | None, tables: Numbers, of: str, **given: Any
) -> Amounts:
    """Theta and each further amount that was `given`, in the tables' precision.

    A theta that is known to be infinite is left out, if the others can do without it.
    """
    theta = budget(theta, tables, of)
    further = {
        name: with_theta(
            ASSUMPTIONS[name].argument, _further(name, amount, asked, tables, of), theta
        )
        for name, amount in given.items()
        if amount is not None
    }
    try:
        shape = jax.lax.broadcast_shapes(
            theta.shape, *(amount.shape for amount in further.values())
        )
    except ValueError:
        shapes = {ASSUMPTIONS[name].argument: amount.shape for name, amount in further.items()}
        raise ValueError(f"these shapes do not broadcast: {shapes}") from None
    if are_alone(further) and (known := concrete(theta)) is not None and np.isinf(known).all():
        return {name: _broadcast(amount, shape) for name, amount in further.items()}
    return amounts_of(theta, assumption, **further)


def _broadcast(array: Numbers, shape: tuple[int, ...]) -> Numbers:
    return (jnp if isinstance(array, jax.Array) else np).broadcast_to(array, shape)


def with_theta(name: str, value: Numbers, theta: Numbers) -> Numbers:
    """`value`, if it broadcasts with `theta`."""
    return beside(name, value, np.broadcast_to(0, (*theta.shape, 1, 1, 1)), "theta")[0]


def _levels(name: str, value: Any, count: int, kind: str, single: bool) -> Numbers:
    if type(value) is int and 0 <= value < count:
        return np.asarray(value, "int32")
    value = numbers(name, sorted(value) if isinstance(value, set | frozenset) else value)
    if value.size == 0 or value.ndim > (0 if single else 1):
        wanted = "one level" if single else "a level or a non-empty list of levels"
        raise ValueError(f"{name} must be {wanted}, but has shape {value.shape}")
    if not jnp.issubdtype(value.dtype, jnp.integer):
        raise ValueError(f"{name} must be an integer position, but is {value.dtype.name}")
    if (values := concrete(value)) is not None:
        rule = f"that is out of range: the table has {kind} levels 0 to {count - 1}"
        refuse(name, values, (values < 0) | (values >= count), rule)
    return value.astype("int32")


def _costs(name: str, value: Any, shapes: list[tuple[int, ...]], dtype: np.dtype) -> Numbers:
    value = numbers(name, value)
    if value.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise ValueError(f"{name} must have shape {wanted}, but has shape {value.shape}")
    if (values := concrete(value)) is not None:
        most = float(np.finfo(dtype).max) ** 0.5
        refuse(name, values, ~(np.abs(values) < most), f"it must be finite and under {most:.0e}")
    return value.astype(dtype)


def _rule(name: str, value: Any, tables: Numbers) -> Numbers:
    """A treatment rule, with a row for each stratum."""
    shape = tables.shape[-3:-1]
    rule = numbers(name, value)
    if rule.shape not in (shape, shape[1:]):
        raise ValueError(
            f"{name} must have shape {shape}, a chance for each stratum and treatment level, or "
            f"{shape[1:]} for all the strata, but has shape {rule.shape}"
            "; use vmap for several rules"
        )
    if (chances := concrete(rule)) is not None:
        refuse(name, chances, ~(chances >= 0), "a chance must be from 0 to 1")
        totals = chances.sum(-1, dtype=float)
        refuse(f"the sum of {name}", totals, totals > MOST_ASSIGNED, "a row must sum to at most 1")
    return _broadcast(rule.astype(tables.dtype), shape)


def query(asked: Any, tables: Numbers) -> Any:
    """A copy of the query whose fields are arrays, so that other levels need no new trace."""
    if asked is None:
        return None
    if not (isinstance(asked, Query) and dataclasses.is_dataclass(asked)):
        raise ValueError(f"query must be like jaxbounds.Probability(x=1, y=1), but is {asked!r}")
    levels, outcomes = tables.shape[-2:]
    fields: dict[str, Numbers] = {}
    for field in dataclasses.fields(asked):
        name = f"{type(asked).__name__}.{field.name}"
        value = getattr(asked, field.name)
        if field.name == "y":
            value = _levels(name, value, outcomes, "outcome", single=False)
        elif field.name == "cost":
            shape = (outcomes,) * fields["arms"].size
            value = _costs(name, value, [shape, (levels, *shape)], tables.dtype)
        elif field.name == "rule":
            value = _rule(name, value, tables)
        elif field.name == "values":
            value = None if value is None else _costs(name, value, [(outcomes,)], tables.dtype)
        else:
            value = _levels(name, value, levels, "treatment", single=field.name != "arms")
        fields[field.name] = value
    arms = [concrete(fields[name]) for name in ("treated", "control", "arms") if name in fields]
    known = [int(arm) for part in arms if part is not None for arm in part.flat]
    if len(set(known)) < len(known):
        names = "arms" if "arms" in fields else "treated and control"
        raise ValueError(
            f"{type(asked).__name__}: {names} must be different levels, but are {known}"
        )
    return dataclasses.replace(asked, **fields)


def refuse_undefined(status: Numbers, query: Query | None, tables: str = "joint") -> None:
    """Outside a transformation, turn an `UNDEFINED` status into an error."""
    name = type(query).__name__
    codes = concrete(status) if name in UNDEFINED_BECAUSE else None
    if codes is not None and (bad := codes == Status.UNDEFINED).any():
        raise ValueError(f"{name} is undefined for {place(tables, bad)}: {UNDEFINED_BECAUSE[name]}")
