"""Certified bounds on causal effects when the hidden confounder is simple.

The names listed here are the whole public interface. Submodules are private.
"""

from jaxbounds.api.formulas import entropy_threshold, tian_pearl, witness
from jaxbounds.api.solving import adjusted_bounds, bounds
from jaxbounds.queries import ATE, ATT, PN, PNS, PS, Linear, Mean, Probability, Query, RiskRatio
from jaxbounds.results import Bounds, Details, Interval, Model, Status
from jaxbounds.solver.settings import Lagrangian

__version__ = "0.1.0"
