"""The kernel method, for a counter whose rates settle.

The balance equations from some level on give G(z)·K(z) = B(z), where G is the row of generating functions by phase,
and B is linear in a few unknown probabilities. G has no pole in the unit disk, which fixes those.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb, acb_poly
from sympy.polys.matrices.sdm import sdm_irref

from symq.algebra.assignment import Condition
from symq.algebra.decide import shortest
from symq.algebra.defined import Member, parameters_of, substitute
from symq.algebra.definitions import named, root, roots
from symq.algebra.evaluate import ball
from symq.algebra.field import Field, RationalFunction, tidy
from symq.algebra.jets import divide_series
from symq.algebra.partial_fractions import inverse_transform
from symq.algebra.sampling import valid_points
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, n, s, t, z
from symq.errors import LimitError
from symq.markov.rules.forms import CounterForms, coefficients_in_z, no_formula
from symq.markov.rules.graphs import moves_of
from symq.markov.rules.spreads import LevelBlocks
from symq.markov.rules.tails import Phase
from symq.markov.rules.values import State
from symq.numeric.balls import from_fmpq
from symq.numeric.limits import limits
from symq.numeric.precision import working_precision
from symq.numeric.roots import polynomial_roots

Row = dict[int, RationalFunction]
Point = dict[sp.Symbol, sp.Expr]

_BITS = 1024  # at which roots are counted and equations chosen, at one stable choice of the parameters


def solved(rows: Sequence[Row], size: int) -> list[Row]:
    """For each of the first `size` columns, the rest of its row in the reduced echelon form."""
    sparse = ({j: x for j, x in row.items() if x} for row in rows)
    reduced, pivots, _ = sdm_irref(dict(enumerate(filter(None, sparse))))
    if pivots != list(range(size)):
        raise no_formula("the equations of the boundary do not fix it")
    return [{j - size: x for j, x in reduced[i].items() if j >= size} for i in range(size)]


def _divided(top: RationalFunction, bottom: RationalFunction) -> tuple[RationalFunction, RationalFunction]:
    remainder = top.remainder(bottom, z)
    return (top - remainder) / bottom, remainder


def _inner_part(factor: RationalFunction, point: Point, name: str) -> tuple[sp.Expr, bool]:
    """Of an irreducible factor: its part with the roots in the closed disk (True), or that with the others (False)."""
    whole, degree = factor.collected(z), factor.degree(z)
    at_point = substitute(whole, point)
    exact = Field(at_point, z)(at_point).univariate(z)
    polynomial = exact or acb_poly([ball(c.expr(), point) for c in factor.coefficients(z)])
    found = [x for x, times in polynomial_roots(polynomial) for _ in range(times)]
    inside, outside = [x for x in found if not abs(x) > 1], [x for x in found if abs(x) > 1]
    if not inside or not outside:
        return whole if inside else sp.S.One, True
    # The side with fewer roots is named. Those outside go by their reciprocals, which are the rates of decay.
    is_inner = len(inside) < len(outside)
    zero = whole.xreplace({z: UNKNOWN}) if is_inner else sp.expand(UNKNOWN**degree * whole.xreplace({z: 1 / UNKNOWN}))
    side = inside if is_inner else outside
    if len(side) == 1:  # a root that is alone on its side of the circle is real
        sums = [root(name, zero, *((0, 1) if side[0].real > 0 else (-1, 0)))]
    else:
        members = [Member(roots(name, zero, len(side), "disk"), i + 1) for i in range(len(side))]
        products = (map(math.prod, itertools.combinations(members, k + 1)) for k in range(len(side)))
        sums = [named(f"sigma{name[1:]}_{k}", sp.Add(*terms)) for k, terms in enumerate(products, 1)]
    terms = enumerate([sp.S.One, *sums])
    return sp.Add(*((-1) ** k * x * z ** (len(side) - k if is_inner else k) for k, x in terms)), is_inner


def _without(form: sp.Expr, relations: Sequence[sp.Expr], parameters: Sequence[sp.Symbol], point: Point) -> sp.Expr:
    """The form with parameters written in terms of the roots, by relations that are linear in them."""
    field = Field(form, *relations, *parameters)
    value, left = field(form), [field(x).numerator() for x in relations]
    for parameter in parameters:
        for constant, slope in (x.coefficients(parameter) for x in left if x.degree(parameter) == 1):
            with working_precision(_BITS):  # the roots may make the slope zero, and then it says nothing
                if ball(slope.expr(factored=False), point).contains(0):
                    continue
            value = value.at(parameter, -constant / slope)
            left = [x.at(parameter, -constant / slope).numerator() for x in left]
            break
    return value.expr()


def _in_number_field(form: sp.Expr, relation: sp.Expr) -> sp.Expr:
    """The form with its constant factor as the shortest polynomial in the one root."""
    constant, rest = form.as_independent(z, s, as_Add=False)
    field = Field(constant, relation)
    if len(field.generators) != 1:
        return form
    (x,), value = field.generators, field(constant)
    top, bottom, modulus = (
        y.univariate(x) for y in (value.numerator(), value.denominator(), field(relation).numerator())
    )
    common, inverse, _ = bottom.xgcd(modulus)  # type: ignore[union-attr]
    if common != 1:
        return form
    return tidy(sp.Add(*(from_fmpq(c) * x**k for k, c in enumerate((top * inverse % modulus).coeffs())))) * rest


def _independent(rows: Sequence[Row], size: int, point: Point) -> list[Row]:
    """As many rows as unknowns. The others follow by the equations of the roots, which FLINT does not know."""
    chosen = []
    basis: dict[int, list[acb]] = {}
    for row in rows:
        values = [ball(row[j].expr(factored=False), point) if j in row else acb(0) for j in range(size)]
        for j, other in basis.items():
            values = [x - values[j] * y for x, y in zip(values, other, strict=True)]
        if (pivot := next((j for j, x in enumerate(values) if not x.contains(0)), None)) is not None:
            basis[pivot] = [x / values[pivot] for x in values]
            chosen.append(row)
    return chosen


class KernelForms(CounterForms):
    """The equilibrium of `LevelBlocks`, for parameters that meet the conditions."""

    def __init__(self, blocks: LevelBlocks, conditions: Sequence[Condition]) -> None:
        tail, level = blocks.tail, blocks.start
        self.tail, self.level = tail, level
        self._relations: list[sp.Expr] = []  # what the named roots make zero
        live = [blocks.cells[i] for i in blocks.live_cells()]
        self._phases = list(dict.fromkeys(phase for _, phase in live))
        below = [x for i in blocks.recurrent() if (x := blocks.states[i])[tail.axis] < level]
        hops = [(phase, hop) for phase in self._phases for hop in tail.hops[phase]]
        falling = [
            (offset, phase) for offset, phase in live if any(offset + (x.jump or 0) < 0 for x in tail.hops[phase])
        ]
        self._unknowns = [*below, *(tail.state(level + offset, phase) for offset, phase in falling)]
        self._below, moves = len(below), moves_of(tail.rules)
        self._moves = [[(sp.S(rate), to) for rate, to in moves(x) if rate != 0] for x in self._unknowns]
        rates = [z, *(rate for row in self._moves for rate, _ in row), *(hop.rate for _, hop in hops)]
        field = Field(*rates)
        kernel, sources = self._kernel(field), self._sources(field)
        count = len(self._phases)
        columns = solved([kernel[p] | {count + u: x for u, x in sources[p].items()} for p in range(count)], count)
        common = functools.reduce(RationalFunction.common_factor, (x for c in columns for x in c.values()), field(1))
        factors = [(x, times) for x, times in common.denominator().factors() if x.degree(z) > 0]
        bottom = math.prod((x**times for x, times in factors), start=field(1))

        self._point = point = next(valid_points(tail.rules.parameters, conditions))
        with working_precision(_BITS):
            parts, mixed = [], 0
            for factor, _ in factors:
                parts.append(_inner_part(factor, point, "r" + "'" * mixed))
                mixed += parts[-1][0] not in (1, factor.collected(z))
            wider = Field(*rates, *(part for part, _ in parts))

            def lifted(x: RationalFunction) -> RationalFunction:
                return wider(x.expr(factored=False))

            inner, outer = wider(1), wider(1)
            for (factor, times), (part, is_inner) in zip(factors, parts, strict=True):
                other, remainder = _divided(lifted(factor), wider(part))
                self._relations += [x.expr() for x in remainder.coefficients(z) if x]
                inner *= (wider(part) if is_inner else other) ** times
                outer *= (other if is_inner else wider(part)) ** times
            divided = [{u: _divided(lifted(x * bottom), inner) for u, x in column.items()} for column in columns]
            series = [{u: x / outer for u, (x, _) in column.items()} for column in divided]
            rows = self._boundary_rows(wider, series)
            for column in divided:
                remainders = {u: x.coefficients(z) for u, (_, x) in column.items()}
                rows += [{u: x[k] for u, x in remainders.items() if k < len(x)} for k in range(inner.degree(z))]
            size = len(self._unknowns)
            # The first unknown is given the weight 1.
            rows = [{0: wider(1), size: wider(1)}, *rows]
            weights = [row.get(0, wider(0)) for row in solved(_independent(rows, size, point) if mixed else rows, size)]
        totals = [sum((weights[u] * x for u, x in column.items()), wider(0)).expr() for column in series]
        boundary = {state: weight.expr() for state, weight in zip(below, weights, strict=False)}
        super().__init__(tail, level, boundary, dict(zip(self._phases, totals, strict=True)))
        self.steps = self._steps(kernel, sources, inner.expr())

    def named_roots(self) -> int:
        return len(self._relations)

    def simplest(self, form: sp.Expr) -> sp.Expr:
        found, parameters = [tidy(form)], sorted(parameters_of(*self._relations), key=str)
        for first in range(len(parameters)):
            with contextlib.suppress(LimitError, ZeroDivisionError), limits(formula_terms=2000):
                found.append(_without(found[0], self._relations, parameters[first:] + parameters[:first], self._point))
        if self._relations:
            found.append(shortest(found[0]))
        if len(self._relations) == 1 and not parameters:
            found.append(_in_number_field(found[-1], *self._relations))
        return min(found, key=sp.count_ops)

    def _kernel(self, field: Field) -> list[Row]:
        """For each phase, the flow out of it less the flows into it, as multiples of the generating functions."""
        rows: list[dict[int, Any]] = [{} for _ in self._phases]
        for p, phase in enumerate(self._phases):
            for hop in self.tail.hops[phase]:
                rows[p][p] = field(hop.rate) + rows[p].get(p, 0)
                if hop.jump is not None and hop.phase in self._phases:
                    q = self._phases.index(hop.phase)
                    rows[q][p] = rows[q].get(p, 0) - field(hop.rate) * field(z) ** hop.jump
        return rows

    def _sources(self, field: Field) -> list[Row]:
        """The flows that enter from below the level, less those that the kernel counts although they end below it."""
        rows: list[dict[int, Any]] = [{} for _ in self._phases]
        for u, state in enumerate(self._unknowns):
            if u < self._below:
                flows = [(rate, to) for rate, to in self._moves[u] if to[self.tail.axis] >= self.level]
            else:
                flows = [(-rate, to) for rate, to in self._falls(state)]
            for rate, to in flows:
                if (phase := self.tail.phase_of(to)) in self._phases:
                    row = rows[self._phases.index(phase)]
                    row[u] = field(rate) * field(z) ** (to[self.tail.axis] - self.level) + row.get(u, 0)
        return rows

    def _falls(self, state: State) -> list[tuple[sp.Expr, State]]:
        at, hops = state[self.tail.axis], self.tail.hops[self.tail.phase_of(state)]
        return [(x.rate, self.tail.target(at, x)) for x in hops if at + (x.jump or 0) < self.level]

    def _boundary_rows(self, field: Field, series: Sequence[Row]) -> list[Row]:
        """The balance of each state below the level, and that the other unknowns are coefficients of the series."""
        rows: dict[State, dict[int, Any]] = {state: {} for state in self._unknowns}

        def add(state: State, unknown: int, value: RationalFunction) -> None:
            if state in rows:
                rows[state][unknown] = value + rows[state].get(unknown, 0)

        for u, state in enumerate(self._unknowns):
            for rate, to in self._moves[u] if u < self._below else self._falls(state):
                if u < self._below:
                    add(state, u, -field(rate))
                if to[self.tail.axis] < self.level:
                    add(to, u, field(rate))
            if u >= self._below:
                add(state, u, field(-1))
                for v, part in series[self._phases.index(self.tail.phase_of(state))].items():
                    add(state, v, _expansion(part, state[self.tail.axis] - self.level + 1)[-1])
        for phase, column in zip(self._phases, series, strict=True):
            for hop in (x for x in self.tail.hops[phase] if x.jump is None):
                for u, part in column.items():
                    add(self.tail.target(0, hop), u, field(hop.rate) * part.at(z, 1))
        return list(rows.values())

    def _steps(self, kernel: Sequence[Row], sources: Sequence[Row], inner: sp.Expr) -> list[Step]:
        names = [call("G" + "".join(f"_{x}" for x in phase), z) for phase in self._phases]
        k = sp.Symbol("k")
        sums = (
            sp.Sum(call("pi", *self.tail.state(self.level + k, phase)) * z**k, (k, 0, sp.oo)) for phase in self._phases
        )
        lefts = (sp.Add(*(x.expr() * names[p] for p, x in row.items())) for row in kernel)
        rights = (sp.Add(*(x.expr() * call("pi", *self._unknowns[u]) for u, x in row.items())) for row in sources)
        poles = "The generating functions have no pole in the unit disk, so their numerators vanish where this holds."
        return [
            Step("Give each phase a generating function, from where the rules repeat.", *map(equation, names, sums)),
            Step("Multiply the balance equations by powers of z, and add them up.", *map(equation, lefts, rights)),
            *([Step(poles, equation(inner, 0))] if inner.has(z) else []),
            Step(
                "The balance of the lowest states, and a total of 1, fix the unknown probabilities.",
                equation(sp.Add(*(call("pi", *x) for x in self.boundary), *(x.func(1) for x in names)), 1),
            ),
        ]

    def _weights(self, phase: Phase, count: int) -> list[sp.Expr]:
        return [x.expr() for x in _expansion(Field(self.series[phase], z)(self.series[phase]), count)]

    def pmf(self, rule: sp.Expr) -> sp.Expr:
        return rational_pmf(self.pgf(rule))

    def geometric_from(self) -> dict[int, int]:
        sides = [coefficients_in_z(series) for series in self.series.values()]
        if any(len(bottom) != 2 for _, bottom in sides) or len({(x[1] / x[0]).expr() for _, x in sides}) > 1:
            return super().geometric_from()
        return {self.tail.axis: self.level + max([1, *(len(top) for top, _ in sides)]) - 1}


def _expansion(function: RationalFunction, count: int) -> list[RationalFunction]:
    top = [*function.numerator().coefficients(z), *[function.field(0)] * count]
    return divide_series(top[:count], function.denominator().coefficients(z))


def rational_pmf(pgf: sp.Expr) -> sp.Expr:
    """P(1/s)/s is the Laplace transform of Σ pₙtⁿ/n!, in which tᵏ·e^(rt) stands for n(n − 1)…(n − k + 1)·rⁿ⁻ᵏ."""
    return _by_count(inverse_transform(pgf.xreplace({z: 1 / s}) / s))


def _by_count(series: sp.Expr) -> sp.Expr:
    """The pₙ of Σ pₙtⁿ/n!, which is a sum of polynomials times exponentials."""
    if series.is_Add:
        return sp.Add(*map(_by_count, series.args))
    if isinstance(series, sp.Sum):
        return sp.Sum(_by_count(series.function), *series.limits)
    growth = sp.Mul(*(x for x in sp.Mul.make_args(series) if isinstance(x, sp.exp) and x.has(t)))
    pole, factor = tidy(growth.diff(t) / growth), series.xreplace({growth: sp.S.One}) if growth != 1 else series
    terms = enumerate(x.expr() for x in Field(factor, t)(factor).coefficients(t))
    if pole == 0:
        return sp.Add(*(x * math.factorial(k) * sp.KroneckerDelta(n, k) for k, x in terms))
    return tidy(sp.Add(*(x * sp.ff(n, k) / pole**k for k, x in terms))) * pole**n
