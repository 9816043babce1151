"""Run every experiment of the paper."""

import common
import curves
import finite_samples
import formulations
import real_data
import thresholds
import widths

if __name__ == "__main__":
    experiments = (thresholds, curves, widths, finite_samples, formulations, real_data)
    common.main(*(experiment.run for experiment in experiments))
