"""Measure how often `analyze` misses a known effect with no warning, and warns a sound study."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import simulation


def measured(fault: str | None, samples: int, arguments: argparse.Namespace) -> np.ndarray:
    """`[study, 3]`: whether it was warned, missed, and missed with no warning."""
    results = []
    for sample in range(samples):
        seed = arguments.seed, [None, *simulation.FAULTS].index(fault), sample
        study, pair = simulation.study_of(seed, fault)
        missed, warnings = simulation.outcome_of(study)
        is_silent = missed and not warnings
        results.append([bool(warnings), missed, is_silent])
        if arguments.verbose and (is_silent or (warnings and not fault)):
            print(fault, seed, study.rows, study.is_event, pair, warnings[:1], file=sys.stderr)
    return np.array(results)


def show(name: str, results: np.ndarray) -> None:
    """Print one line of the table."""
    shares = " | ".join(f"{share:.1%}" for share in results.mean(0))
    print(f"| {name} | {len(results)} | {shares} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sound", type=int, default=600, help="studies with no fault")
    parser.add_argument("--faulty", type=int, default=20, help="studies for each fault")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="name each study that went wrong")
    given = parser.parse_args()
    print("| fault | studies | warned | limits missed | missed, with no warning |")
    print("| --- " * 5 + "|")
    if given.sound:
        show("none", measured(None, given.sound, given))
    if given.faulty:
        by_fault = []
        for name in simulation.FAULTS:
            by_fault.append(measured(name, given.faulty, given))
            show(name, by_fault[-1])
        show("any of those", np.concatenate(by_fault))
