"""The meanings that many models share."""

import functools

import mpmath as mp
import sympy as sp

import symq as sq
from symq.algebra.defined import Member
from symq.numeric.precision import working_precision
from tests.steps.reader import DIGITS, number


def at_digits(query):
    """A numeric query of one argument, in mpmath."""
    return functools.cache(lambda x: number(query(x, dps=DIGITS - 4)))


def of_law(law, letter=None):
    """A law's queries, by the names that its formulas give them."""
    x = letter or law._symbol
    found = {f"F_{x}": law.cdf, f"Fbar_{x}": law.sf, f"E[{x}]": at_digits(law.moment)}
    if isinstance(law, sq.DiscreteLaw):
        return found | {f"p_{x}": law.pmf, f"P_{x}": at_digits(law.pgf)}
    return found | {f"f_{x}": law.pdf, f"{x}*/1": at_digits(law.lst)}


def of_result(law):
    """The same for the law whose formula is read, with its atoms, its kinks and the chance of its condition."""
    if law is None:
        return {}
    found = of_law(law) | {"p": law.probability()}
    if isinstance(law, sq.ContinuousLaw):
        found["atoms"] = lambda s: sum(float(mass) * mp.exp(-s * float(at)) for at, mass in _atoms(law))
    return found


def of_rates(letter, rates):
    """A generating function, and under the small letter its rates by size."""
    listed = [number(rate) for rate in rates.head]
    return {
        letter: lambda z: mp.polyval([*listed[::-1], 0], z),
        letter.lower(): lambda k: listed[k - 1] if 0 < k <= len(listed) else 0,
    }


def side_value(formula, name):
    """The value of a formula's side definition, or of the first member of that family."""
    symbol = next(x for x in formula.where if x.name == name)
    is_family = hasattr(symbol.definition, "count")
    return sq.Formula(Member(symbol, 1) if is_family else symbol)


@functools.cache
def _atoms(law):
    with working_precision(64):
        return law.facts.atoms(sp.Integer(10))
