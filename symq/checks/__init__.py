"""Independent checks of a model's results: identities, direct chains and simulation. Also sweeps over parameters.

Each theory has a package here. Its `chain` and `dynamics` modules read a model's parameters and nothing that the model
derived; its `claims` module compares them with the model's results; its `catalogue` holds the source's examples.
"""

from symq.checks.simulation import Simulation, simulate
from symq.checks.sizing import size_for
from symq.checks.sweeps import Sweep, sweep
from symq.checks.verification import Verification, verify

__all__ = ["Simulation", "Sweep", "Verification", "simulate", "size_for", "sweep", "verify"]
