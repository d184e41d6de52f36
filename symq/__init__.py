"""symq: the exact distributions of queues, as derived formulas and as digits to any precision."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from symq.algebra.formula import Formula
from symq.algebra.rates import geometric
from symq.algebra.symbols import n, s, t, z
from symq.errors import LimitError, ModelError, NoClosedFormError, PrecisionError, SymqError, UnstableError
from symq.numeric.estimates import proved
from symq.numeric.limits import limits

if TYPE_CHECKING:
    from symq.batch import BatchNetwork, BatchQueue, BatchTandem, GeometricCondition, GeometricQueue
    from symq.checks import simulate, size_for, sweep, verify
    from symq.inversion import invert
    from symq.laws.combinations import Mixture
    from symq.laws.continuous import ContinuousLaw
    from symq.laws.density import from_pdf
    from symq.laws.discrete import DiscreteLaw
    from symq.laws.empirical import Empirical
    from symq.laws.families import Deterministic, Erlang, Exponential, Family, Gamma, Uniform
    from symq.laws.fitting import fit
    from symq.laws.general import General
    from symq.laws.generating import from_pgf
    from symq.laws.heavy import Lognormal, Lomax, Pareto, Weibull
    from symq.laws.joint import JointLaw
    from symq.laws.phase_fit import fit_phases
    from symq.laws.phase_type import Coxian, Hyperexponential, PhaseType
    from symq.laws.transform import from_lst
    from symq.markov.birth_death import BirthDeathQueue
    from symq.markov.finite import MarkovChain
    from symq.markov.rules.model import MarkovModel
    from symq.markov.rules.moves import Move
    from symq.model import Model
    from symq.networks import ClosedNetwork, GQueue, GTandem, OpenNetwork, separable_sojourn
    from symq.qbd import BatchQBD
    from symq.queues import PriorityQueue, Queue
    from symq.renewal import GIG1, Series
    from symq.report import Report
    from symq.stations import ProcessorSharing
    from symq.transient import TransientQueue

__version__ = "0.1.0"

# These load on first use, so that `import symq` costs little more than SymPy's, and no theory pays for another.
_LAZY = {
    "batch": ("BatchNetwork", "BatchQueue", "BatchTandem", "GeometricCondition", "GeometricQueue"),
    "inversion": ("invert",),
    "laws.continuous": ("ContinuousLaw",),
    "laws.discrete": ("DiscreteLaw",),
    "laws.families": ("Deterministic", "Erlang", "Exponential", "Family", "Gamma", "Uniform"),
    "laws.fitting": ("fit",),
    "laws.joint": ("JointLaw",),
    "laws.phase_type": ("Coxian", "Hyperexponential", "PhaseType"),
    "laws.transform": ("from_lst",),
    "laws.combinations": ("Mixture",),
    "laws.density": ("from_pdf",),
    "laws.empirical": ("Empirical",),
    "laws.general": ("General",),
    "laws.generating": ("from_pgf",),
    "laws.heavy": ("Lognormal", "Lomax", "Pareto", "Weibull"),
    "laws.phase_fit": ("fit_phases",),
    "markov.rules.model": ("MarkovModel",),
    "markov.rules.moves": ("Move",),
    "queues": ("PriorityQueue", "Queue"),
    "model": ("Model",),
    "renewal": ("GIG1", "Series"),
    "transient": ("TransientQueue",),
    "qbd": ("BatchQBD",),
    "markov.birth_death": ("BirthDeathQueue",),
    "markov.finite": ("MarkovChain",),
    "networks": ("ClosedNetwork", "GQueue", "GTandem", "OpenNetwork", "separable_sojourn"),
    "stations": ("ProcessorSharing",),
    "report": ("Report",),
    "checks": ("simulate", "sweep", "verify", "size_for"),
}

__all__ = [
    "GIG1",
    "BatchNetwork",
    "BatchQBD",
    "BatchQueue",
    "BatchTandem",
    "BirthDeathQueue",
    "ClosedNetwork",
    "ContinuousLaw",
    "Coxian",
    "Deterministic",
    "DiscreteLaw",
    "Empirical",
    "Erlang",
    "Exponential",
    "Family",
    "Formula",
    "GQueue",
    "GTandem",
    "Gamma",
    "General",
    "GeometricCondition",
    "GeometricQueue",
    "Hyperexponential",
    "JointLaw",
    "LimitError",
    "Lognormal",
    "Lomax",
    "MarkovChain",
    "MarkovModel",
    "Mixture",
    "Model",
    "ModelError",
    "Move",
    "NoClosedFormError",
    "OpenNetwork",
    "Pareto",
    "PhaseType",
    "PrecisionError",
    "PriorityQueue",
    "ProcessorSharing",
    "Queue",
    "Report",
    "Series",
    "SymqError",
    "TransientQueue",
    "Uniform",
    "UnstableError",
    "Weibull",
    "fit",
    "fit_phases",
    "from_lst",
    "from_pdf",
    "from_pgf",
    "geometric",
    "invert",
    "limits",
    "n",
    "proved",
    "s",
    "separable_sojourn",
    "simulate",
    "size_for",
    "sweep",
    "t",
    "verify",
    "z",
]


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name == module:
            return importlib.import_module(f"symq.{module}")
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"symq.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'symq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
