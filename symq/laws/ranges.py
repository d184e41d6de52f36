"""Round ranges for the plots and tables of a law."""

from __future__ import annotations

import math

import sympy as sp

from symq.algebra.evaluate import real_ball
from symq.laws.facts import Facts
from symq.numeric.balls import midpoint
from symq.numeric.precision import narrow_ball

_LEFT_OUT = sp.Rational(5, 1000)
_BITS = 8


def round_step(least: sp.Rational) -> sp.Rational:
    """The smallest of 1, 2 or 5 times a power of ten that is at least this."""
    decade = sp.Integer(10) ** math.floor(math.log10(least.p) - math.log10(least.q))
    return next(decade * factor for factor in (1, 2, 5, 10, 20) if decade * factor >= least)


def plot_range(law: Facts) -> sp.Rational:
    """A round right end that covers nearly all of the mass, not counting an atom at the start."""
    low, high = law.support()
    if high.is_infinite:
        later = midpoint(narrow_ball(lambda: law.value("sf", low), _BITS, "sf"))
        level = 1 - _LEFT_OUT * (round_step(later) if later else 1)
        end = midpoint(narrow_ball(lambda: law.value("quantile", level), _BITS, "quantile"))
    else:
        end = midpoint(narrow_ball(lambda: real_ball(high), _BITS, "the support")) * sp.Rational(21, 20)
    step = round_step((end or sp.S.One) / 20)
    return step * sp.ceiling((end or 1) / step)
