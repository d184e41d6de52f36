"""Settings shared by the tests, the doctests and the examples in the manual."""

import gc
import os

import matplotlib
import numpy as np
import pytest
import sympy as sp
from hypothesis import HealthCheck, settings

import symq as sq

matplotlib.use("Agg")
os.environ["SYMQ_PROGRESS"] = "0"

quick = {"deadline": None, "database": None, "derandomize": True, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=15, **quick)
settings.register_profile("thorough", max_examples=300, **quick)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_collection_finish():
    """Spare the collector the objects of every imported module, and run it less often. SymPy makes few cycles."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(autouse=True)
def customary_imports(doctest_namespace):
    doctest_namespace.update(np=np, sp=sp, sq=sq)
    yield
    matplotlib.pyplot.close("all") if hasattr(matplotlib, "pyplot") else None
