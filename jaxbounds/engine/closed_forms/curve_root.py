"""The point of a curve that spends the budget: to the last digits, or nearly."""

from jax import Array

from jaxbounds.arrays.backend import xp
from jaxbounds.engine.numerics.arithmetic import epsilon
from jaxbounds.engine.numerics.loops import while_loop
from jaxbounds.engine.numerics.roots import MAX_STEPS, Bracket, scaled
from jaxbounds.engine.programs.curves.curve import Goal, Point

# After a Newton step of under this share, a parameter is out by about its square.
LAST_STEP = 0.05
JUMP_WIDTH = 1e-5  # of a bracket across which the information is taken to jump

_Carry = tuple[Point, Bracket, Array, Array]


def _narrowed(goal: Goal, bracket: Bracket, point: Point) -> Bracket:
    """The bracket after its probe gave this point."""
    steps = goal.newton_steps(point)
    guesses = scaled(bracket.probe, steps.on_log_odds), bracket.probe * (1 + steps.on_information)
    return bracket.narrowed(point.information > goal.budget, *guesses)


def find(goal: Goal, tolerance: Array) -> tuple[Point, Bracket, Array]:
    """The root, its bracket and the steps. `tolerance` gives only the scale of the value."""

    def refine(carry: _Carry) -> _Carry:
        last, bracket, steps, _ = carry
        point = goal.at(bracket.probe, last.hint)
        bracket = _narrowed(goal, bracket, point)
        done = goal.reached(point, bracket, 64 * epsilon(tolerance) * tolerance)
        going = ~done & (steps + 1 < MAX_STEPS)
        return point, bracket.resting(done, point.parameter), steps + 1, going

    first = (goal.corner, Bracket.around(goal.start()), xp.zeros((), "int32"), xp.array(True))
    return while_loop(lambda carry: carry[3], refine, first)[:3]


def approach(goal: Goal) -> Array:
    """A parameter near the root, for one curve. It needs only the information and its rise."""

    def refine(carry: tuple[Array, Bracket, Array, Array]) -> tuple[Array, Bracket, Array, Array]:
        hint, bracket, steps, _ = carry
        point = goal.at(bracket.probe, hint)
        bracket = _narrowed(goal, bracket, point)
        # The information grows about as the parameter's square.
        near = xp.abs(point.information / goal.budget - 1) <= 2 * LAST_STEP
        settled = near & (xp.abs(bracket.probe / point.parameter - 1) <= LAST_STEP)
        done = settled | (bracket.width <= JUMP_WIDTH) | goal.slack
        return point.hint, bracket, steps + 1, ~done & (steps + 1 < MAX_STEPS)

    first = (goal.corner.hint, Bracket.around(goal.start()), xp.zeros((), "int32"), xp.array(True))
    return while_loop(lambda carry: carry[3], refine, first)[1].probe
