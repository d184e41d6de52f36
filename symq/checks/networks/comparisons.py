"""The comparisons that this theory's checkers share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.markov.chains import Passage
from symq.numeric.exact import exact

Results = dict[str, Callable[[int], Any]]  # symq's values by name, as functions of dps


def telling_point(law: ContinuousLaw) -> sp.Expr:
    """A value of s at which the transform is neither near 0 nor near 1."""
    return 1 / exact(law.mean(2), "the mean")


def sojourn_results(law: ContinuousLaw, point: sp.Expr, name: str = "sojourn") -> Results:
    return {
        f"mean {name}": law.mean,
        f"second moment of the {name}": lambda dps: law.moment(2, dps),
        f"transform of the {name} at {point}": lambda dps: law.lst(point, dps),
    }


def sojourn_values(tagged: Passage, point: sp.Expr, name: str = "sojourn") -> dict[str, arb]:
    """The chain's values under the names of `sojourn_results`, and the chance that the task is served."""
    mass, first, second = tagged.moments(2)
    return {
        "chance of survival": mass,
        f"mean {name}": first / mass,
        f"second moment of the {name}": second / mass,
        f"transform of the {name} at {point}": tagged.transform(real_ball(point)) / mass,
    }


def length_results(law: DiscreteLaw, name: str = "queue length") -> Results:
    return {f"mean {name}": law.mean, f"generating function of the {name} at 1/2": lambda dps: law.pgf("1/2", dps)}


def length_values(masses: list[tuple[int, arb]], name: str = "queue length") -> dict[str, arb]:
    """The values under the names of `length_results`, from (length, probability) pairs."""
    return {
        f"mean {name}": sum(length * mass for length, mass in masses),
        f"generating function of the {name} at 1/2": sum(mass / 2**length for length, mass in masses),
    }
