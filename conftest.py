"""Settings shared by the tests, the doctests and the examples in the manual."""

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


@pytest.fixture(autouse=True)
def customary_imports(doctest_namespace):
    doctest_namespace.update(np=np, sp=sp, sq=sq)
    yield
    matplotlib.pyplot.close("all") if hasattr(matplotlib, "pyplot") else None
