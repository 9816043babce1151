"""A GPU's float32 arithmetic, on a CPU.

There XLA's division, roots, exponential and logarithm are approximate. Here each result is moved by
a pseudo-random number of units in the last place, so that it errs by up to two.
"""

import contextlib

import jax
import jax.numpy as jnp
from jax import lax
from jax._src.interpreters import mlir

APPROXIMATE = (lax.div_p, lax.sqrt_p, lax.rsqrt_p, lax.exp_p, lax.exp2_p, lax.log_p)
MANTISSA = 2**23 - 1


def _moved(result, last_operand):
    """`result`, moved as its own bits decide. A power of two has an exact reciprocal and root."""
    bits = lax.bitcast_convert_type(result, "uint32")
    scrambled = (bits * jnp.uint32(2_654_435_761)) >> 30
    # Moves of -2 and 2 on top of the rounding are half a unit worse than a GPU.
    move = jnp.where(scrambled < 2, scrambled - 2, scrambled - 1)
    is_exact = lax.bitcast_convert_type(last_operand, "uint32") & MANTISSA == 0
    is_usual = (jnp.abs(result) > 2e-38) & (jnp.abs(result) < 1e38)
    return lax.bitcast_convert_type(jnp.where(is_usual & ~is_exact, bits + move, bits), "float32")


def _rule(primitive):
    exact = mlir._lowerings[primitive].rule

    def lower(context, *operands, **options):
        results = exact(context, *operands, **options)
        (out,) = context.avals_out
        if out.dtype != jnp.float32:
            return results
        both = context.replace(primitive=None, avals_in=[out, context.avals_in[-1]])
        return mlir.lower_fun(_moved, multiple_results=False)(both, *results, operands[-1])

    return lower


@contextlib.contextmanager
def emulated():
    """Compile with that arithmetic. No program is shared with code outside."""
    jax.clear_caches()
    for primitive in APPROXIMATE:
        mlir.register_lowering(primitive, _rule(primitive), platform="cpu")
    try:
        yield
    finally:
        for primitive in APPROXIMATE:
            del mlir._platform_specific_lowerings["cpu"][primitive]
        jax.clear_caches()
