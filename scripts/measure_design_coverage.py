"""Print how often each design's 95% confidence intervals hold the true effect."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import designed

STRENGTH = 0.3  # the hidden confounder's log odds ratio, for one standard deviation

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--studies", nargs="+", choices=designed.STUDIES, default=designed.STUDIES)
    arguments = parser.parse_args()
    print("| design | no confounder | a confounder's bits | at that budget | at no budget |")
    print("| --- | --- | --- | --- | --- |")
    for study in arguments.studies:
        sound = designed.coverage_of(study, 0, arguments.samples)
        confounded = designed.coverage_of(study, STRENGTH, arguments.samples)
        cells = sound.at_budget, confounded.budget, confounded.at_budget, confounded.at_zero
        print(f"| {study} |", " | ".join(f"{cell:.3f}" for cell in cells), "|", flush=True)
