"""Independent checks of a model's results: identities, direct chains and simulation. Also sweeps over parameters.

Each theory has a package here. Its `chain` and `dynamics` modules read a model's parameters and nothing that the model
derived; its `claims` module compares them with the model's results; its `catalogue` holds the source's examples.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from symq.checks.simulation import Simulation, simulate
    from symq.checks.sizing import size_for
    from symq.checks.sweeps import Sweep, sweep
    from symq.checks.verification import Verification, verify

__all__ = ["Simulation", "Sweep", "Verification", "simulate", "size_for", "sweep", "verify"]

# A sweep or a sizing need not wait for every theory's checks to load.
_HOMES = {"Simulation": "simulation", "simulate": "simulation", "Sweep": "sweeps", "sweep": "sweeps"}
_HOMES |= {"Verification": "verification", "verify": "verification", "size_for": "sizing"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
