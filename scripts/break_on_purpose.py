"""Plant faults in a copy of the package, one at a time, and require the tests to catch each."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The fault, its file, the right and the wrong text, and the tests that should notice.
FAULTS = [
    (
        "a sign in the certificate",
        "engine/solver/certificate.py",
        "program.whole(gains) - price",
        "program.whole(gains) + price",
        "test_query and linear",
    ),
    (
        "no repair of the dual",
        "engine/solver/certificate.py",
        "potentials - _repair(program, potentials, multiplier)",
        "potentials + 0",
        "other_optimisers and adam",
    ),
    (
        "a sign in the scalar certificate",
        "engine/programs/check.py",
        "own * steepness, -budget",
        "own * steepness, budget",
        "one_step and reduced",
    ),
    (
        "bits for nats",
        "engine/routes.py",
        "(table, task.all_nats)",
        "(table, task.all_nats / 0.693)",
        "test_query and linear",
    ),
    (
        "bits for nats, scalar",
        "engine/routes.py",
        "task.nats, objective",
        "task.theta, objective",
        "asia_rows",
    ),
    (
        "a dropped stratum weight",
        "engine/solver/iterate.py",
        "whole(level * divergence",
        "whole(share * divergence",
        "strata_share and ate",
    ),
    (
        "swapped axes",
        "engine/screening.py",
        "size).reshape(table.shape)",
        "size).reshape(table.shape).mT",
        "asia_rows",
    ),
    (
        "swapped arms",
        "queries.py",
        "scores[:, None] - scores[None, :]",
        "scores[None, :] - scores[:, None]",
        "test_query and ate",
    ),
    (
        "a sign in the gradient",
        "engine/programs/binary.py",
        "by_masses), -multiplier",
        "by_masses), multiplier",
        "transformations_compose",
    ),
    (
        "one end point of the sharp bound",
        "engine/closed_forms/rare_event.py",
        "by_others <= by_takers",
        "by_others >= by_takers",
        "100000_models",
    ),
    (
        "a sign in a curve's certificate",
        "engine/programs/check.py",
        "- price - rounding",
        "+ price - rounding",
        "against_cvxpy and pn",
    ),
    (
        "no repair of a curve's potentials",
        "engine/programs/check.py",
        "total(claim - repair)",
        "total(claim)",
        "fault_in_a_curve and effect-bolder",
    ),
    (
        "a dropped group of the rare state",
        "engine/closed_forms/rare_state.py",
        "(second.left + neither) *",
        "second.left *",
        "a_witness and entropy",
    ),
    (
        "a rule's whole budget for each stratum",
        "engine/programs/curves/policy.py",
        "jnp.sum(fraction * points.information)",
        "jnp.sum(chance * points.information)",
        "policy and reference_values",
    ),
    (
        "an unshared risk",
        "inference/exact_limits.py",
        "(1 - level) / (len(objective.arms) * (1 + events_per_arm(objective)))",
        "(1 - level)",
        "zero_budget_are_clopper",
    ),
]


def is_caught(file: str, right: str, wrong: str, tests: str) -> bool:
    """Whether a test fails with the fault in place."""
    with tempfile.TemporaryDirectory() as scratch:
        for part in ("jaxbounds", "tests"):
            shutil.copytree(ROOT / part, Path(scratch, part))
        shutil.copy(ROOT / "pyproject.toml", scratch)
        path = Path(scratch, "jaxbounds", file)
        if path.read_text().count(right) != 1:
            raise SystemExit(f"{file} no longer has {right!r} exactly once")
        path.write_text(path.read_text().replace(right, wrong))
        folders = ["tests/engine", "tests/inference"]
        command = [sys.executable, "-m", "pytest", "-x", "-m", "", "-k", tests, *folders]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=False)
        return done.returncode == 1 and "AssertionError" in done.stdout


if __name__ == "__main__":
    missed = 0
    for name, *fault in FAULTS:
        missed += not (caught := is_caught(*fault))
        print(f"{'caught' if caught else 'MISSED'}: {name}", flush=True)
    raise SystemExit(bool(missed))
