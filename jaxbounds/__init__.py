"""Certified bounds on causal effects when the hidden confounder is simple.

The names listed here are the whole public interface; submodules are private. Each name loads
on first use, so that `jaxbounds --help` needs no JAX and `bounds` needs no pandas.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "api.bounds": ["bounds", "adjusted_bounds"],
    "api.closed_forms": ["tian_pearl", "entropy_threshold"],
    "api.instruments": ["instrument_bounds", "least_confounding"],
    "inference.instrument_limits": ["instrument_interval"],
    "api.model": ["Model"],
    "api.witness": ["witness"],
    "inference.breakdown_point": ["breakdown"],
    "inference.crossing": ["breakdown_of"],
    "inference.estimation": ["estimate"],
    "inference.confidence": ["confidence_interval"],
    "queries": [
        "Query",
        "Probability",
        "Mean",
        "ATE",
        "ATT",
        "PNS",
        "PN",
        "PS",
        "RiskRatio",
        "Linear",
        "PolicyGain",
    ],
    "results": ["Bounds", "Details", "Estimate", "Interval", "Status"],
    "engine.solver.settings": ["Lagrangian"],
    "studies.sampler": ["sample_model"],
    "studies.runner": ["study"],
    "studies.stored": ["Study"],
    "workflow.analyze": ["analyze"],
    "workflow.fit": ["fit"],
    "workflow.fitted": ["Fitted"],
    "workflow.example": ["example"],
    "workflow.report.report": ["Report"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)

if TYPE_CHECKING:
    from jaxbounds.api.bounds import adjusted_bounds, bounds
    from jaxbounds.api.closed_forms import entropy_threshold, tian_pearl
    from jaxbounds.api.instruments import instrument_bounds, least_confounding
    from jaxbounds.api.model import Model
    from jaxbounds.api.witness import witness
    from jaxbounds.engine.solver.settings import Lagrangian
    from jaxbounds.inference.breakdown_point import breakdown
    from jaxbounds.inference.confidence import confidence_interval
    from jaxbounds.inference.crossing import breakdown_of
    from jaxbounds.inference.estimation import estimate
    from jaxbounds.inference.instrument_limits import instrument_interval
    from jaxbounds.queries import (
        ATE,
        ATT,
        PN,
        PNS,
        PS,
        Linear,
        Mean,
        PolicyGain,
        Probability,
        Query,
        RiskRatio,
    )
    from jaxbounds.results import Bounds, Details, Estimate, Interval, Status
    from jaxbounds.studies.runner import study
    from jaxbounds.studies.sampler import sample_model
    from jaxbounds.studies.stored import Study
    from jaxbounds.workflow.analyze import analyze
    from jaxbounds.workflow.example import example
    from jaxbounds.workflow.fit import fit
    from jaxbounds.workflow.fitted import Fitted
    from jaxbounds.workflow.report.report import Report
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"jaxbounds.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'jaxbounds' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
