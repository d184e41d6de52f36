"""Mohanty's sums over the dual's lattice paths, as Formulas in which the states and the batch size may be symbols."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import sympy as sp

from symq.algebra.assignment import Condition, still_open
from symq.algebra.decide import positive
from symq.algebra.defined import parameters_of
from symq.algebra.definitions import magnitude_of
from symq.algebra.formula import Formula
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, t
from symq.errors import ModelError
from symq.numeric.kinds import Number
from symq.transient.counting import checked_count, fresh, staying_positive
from symq.transient.notation import DualTransition, Transition
from symq.transient.path_sums import exponential_rest, series_index


def dual_transition(
    start: Number, end: Number, arrival: Number, service: Number, arrival_size: Number = 1, service_size: Number = 1
) -> Formula:
    """P*_jk(t) of the dual, from j = `start` to k = `end`: Mohanty's (5), (7) and (13), or (8) where k = 0.

    Batches come at the rate `arrival` and are served at the rate `service`. One of their sizes must be 1. Any argument
    may be a symbol.

    >>> H = sp.Symbol("H", integer=True, positive=True)
    >>> sq.transient.dual_transition(2, 3, 1, 2, arrival_size=H).subs(H=3, t=1).evalf(dps=10)
    0.1197531335
    """
    j, k = checked_count(start, "start"), checked_count(end, "end")
    paths = _DualPaths(arrival, service, arrival_size, service_size, j, k)
    moving = sp.Piecewise((paths.absorbed(j), sp.Eq(k, 0)), (paths.alive(j, k), True))
    return paths.formula(sp.Piecewise((sp.KroneckerDelta(k, 0), sp.Eq(j, 0)), (moving, True)), DualTransition(j, k, t))


def transition(
    start: Number, end: Number, arrival: Number, service: Number, arrival_size: Number = 1, service_size: Number = 1
) -> Formula:
    """P_ij(t) of the queue itself, by duality: Mohanty's (6), (9) and (14). The arguments are `dual_transition`'s.

    >>> i = sp.Symbol("i", integer=True, nonnegative=True)
    >>> sq.transient.transition(i, 5, 1, 4, arrival_size=3).subs(i=2, t=2).evalf(dps=10)
    0.06208690677
    """
    i, j = checked_count(start, "start"), checked_count(end, "end")
    paths = _DualPaths(arrival, service, arrival_size, service_size, i, j)
    k = fresh("k", paths.taken, partial(sp.Symbol, integer=True, positive=True))

    def at_least(level: sp.Expr) -> sp.Expr:
        reached = paths.absorbed(level) + (sp.Sum(paths.alive(level, k), (k, 1, i)) if i != 0 else 0)
        return sp.Piecewise((1, sp.Eq(level, 0)), (reached, True))

    duality = equation(Transition(i, j, t), sp.Sum(DualTransition(j, k, t) - DualTransition(j + 1, k, t), (k, 0, i)))
    step = Step("The queue from i holds j or more exactly as often as the dual from j is at i or below.", duality)
    return paths.formula(at_least(j) - at_least(j + 1), Transition(i, j, t), step)


class _DualPaths:
    """An arrival moves the dual down, and a service up. A path is counted by its number of batches."""

    def __init__(self, arrival: Number, service: Number, rise: Number, fall: Number, *states: sp.Expr) -> None:
        self._lam, self._mu = positive(arrival, "arrival"), positive(service, "service")
        self._rise, self._fall = checked_count(rise, "arrival_size", 1), checked_count(fall, "service_size", 1)
        if 1 not in (self._rise, self._fall):
            raise ModelError("arrival_size or service_size must be 1, for binomial coefficients to count the paths")
        self._states = states
        self.taken = {x.name for x in parameters_of(self._lam, self._mu, self._rise, self._fall, *states)}
        if t.name in self.taken:
            raise ModelError("the symbol t is the variable of the result; use another name")

    def alive(self, start: sp.Expr, end: sp.Expr) -> sp.Expr:
        """P*_jk(t) for j, k ≥ 1."""
        return sp.exp(-((self._lam + self._mu) * t)) * self._summed(
            start, end, lambda m: t**m / sp.factorial(m), sp.S.One
        )

    def absorbed(self, start: sp.Expr) -> sp.Expr:
        """P*_j0(t) for j ≥ 1. An arrival absorbs the dual from the states up to its size."""
        clock, last = self._lam + self._mu, fresh("l", self.taken, partial(sp.Symbol, integer=True, positive=True))

        def integral(m: sp.Expr) -> sp.Expr:
            return sp.lowergamma(m + 1, clock * t) / (sp.factorial(m) * clock ** (m + 1))

        # The integral of uᵐe^(−cu) up to t is at most this times tᵐ, power by power.
        bound = magnitude_of(t) * sp.exp(magnitude_of(clock) * magnitude_of(t))
        time_spent = self._summed(start, sp.S.One if self._rise == 1 else last, integral, bound)
        return self._lam * (time_spent if self._rise == 1 else sp.Sum(time_spent, (last, 1, self._rise)))

    def _summed(self, start: sp.Expr, end: sp.Expr, timing: Callable[[sp.Expr], sp.Expr], bound: sp.Expr) -> sp.Expr:
        """Read backwards, a path with batch arrivals is one with batch services."""
        by_arrivals = self._fall == 1
        near, far, size = (end, start, self._rise) if by_arrivals else (start, end, self._fall)
        batch, unit = (self._lam, self._mu) if by_arrivals else (self._mu, self._lam)
        time = magnitude_of(t)
        # The paths with more batches weigh no more than all walks with as many.
        rest = bound * sp.exp(magnitude_of(unit) * time) * exponential_rest(magnitude_of(batch) * time)
        batches = series_index("d" if by_arrivals else "u", rest, self.taken)
        singles = size * batches + near - far
        if size == 1:  # by reflection
            count = sp.binomial(batches + singles, batches) - sp.binomial(batches + singles, batches - far)
        else:
            count = staying_positive(near, far, batches, size)
        term = count * batch**batches * unit**singles * timing(batches + singles)
        return sp.Sum(term, (batches, sp.Max(0, sp.ceiling((far - near) / size)), sp.oo))

    def formula(self, expr: sp.Expr, name: sp.Basic, *last: Step) -> Formula:
        j, k, m, u = (fresh(letter, self.taken) for letter in "jkmu")
        lam, mu, weight = self._lam, self._mu, call("w", j, k, m)
        mixture = sp.exp(-((lam + mu) * t)) * sp.Sum(weight * t**m / sp.factorial(m), (m, 0, sp.oo))
        inflow = lam * sp.Sum(sp.Integral(DualTransition(j, k, u), (u, 0, t)), (k, 1, self._rise))
        steps = [
            Step(
                "Randomise the dual. The weight w of its paths of m steps from j to k that never touch 0 is their "
                "number, all paths less those that touch, times the product of their rates.",
                equation(DualTransition(j, k, t), mixture),
            ),
            Step(
                "An arrival absorbs the dual from any state up to its size.", equation(DualTransition(j, 0, t), inflow)
            ),
        ]
        conditions = [
            *(Condition(rate, "a rate must be positive") for rate in (lam, mu)),
            *(Condition(size, "a batch size must be positive") for size in (self._rise, self._fall)),
            *(Condition(state, "a state must not be negative", or_zero=True) for state in self._states),
        ]
        return Formula(expr, name, [*steps, *last], conditions=still_open(conditions))
