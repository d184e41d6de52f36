"""The tandem's transform in balls: at a point, and as a power series at 0."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from flint import acb, acb_poly, acb_series, arb, ctx

from symq.algebra.evaluate import ball, series_coefficients
from symq.algebra.parametric import per_precision
from symq.batch.tandem.arithmetic import Arithmetic, TandemNode
from symq.batch.tandem.pair import Pair
from symq.batch.tandem.passage import TandemPassage, operations
from symq.numeric.balls import magnitude, power_of_two, widened
from symq.numeric.limits import check_limit, limit
from symq.numeric.precision import Unresolved, series_length, working_precision
from symq.numeric.roots import least_roots, polynomial_roots

Direction = tuple[int, int]  # the time whose transform is meant is direction · (T₁, T₂)

# Costs, in products of machine integers.
_PRODUCTS_A_TERM = 2_000  # of a transform, for each weight that it gives
_ENTRIES_A_CALL = 10_000  # to SciPy
_LEAST_PRODUCTS = 300_000_000  # to make up for loading SciPy and building a matrix


class _RepeatedRoot(Unresolved):
    """Two of the small roots cannot be told apart."""


class _Balls(Arithmetic):
    """Scalars that are balls, or power series of them."""

    def size(self, value: Any) -> float:
        constant = _constant(value)
        return -math.inf if constant.contains(0) else magnitude(constant)

    def roots(self, name: str, coefficients: Sequence[Any], count: int) -> list[Any]:
        """Taking the smallest continues the transform analytically as far as it is single-valued."""
        clusters = polynomial_roots(acb_poly([_constant(x) for x in coefficients]))
        roots = least_roots(clusters, count)
        if any(times > 1 and root is x for x, times in clusters for root in roots):
            raise _RepeatedRoot("the kernel has a repeated root")
        has_series = any(isinstance(x, acb_series) for x in coefficients)
        return [_as_series(root, coefficients) for root in roots] if has_series else roots


def _constant(value: Any) -> acb:
    return acb(value[0] if isinstance(value, acb_series) else value)


def _as_series(root: acb, coefficients: Sequence[Any]) -> acb_series:
    """A simple root of a polynomial whose coefficients are series, one order at a time."""
    slope, terms = acb_poly([_constant(x) for x in coefficients]).derivative()(root), [root]
    for order in range(1, ctx.cap):
        series, residual = acb_series(terms), acb_series(0)
        for coefficient in reversed(coefficients):
            residual = residual * series + coefficient
        terms.append(-residual[order] / slope)
    return acb_series(terms)


class Digits:
    """One of `TandemPassage`'s transforms, the method named `kind`, divided by its value at 0."""

    def __init__(self, pair: Pair, task: str, kind: str) -> None:
        terms = operations(pair, kind)
        check_limit("terms", terms, f"a transform of about {terms} terms a point")
        self._pair, self._task, self._kind = pair, task, kind

    @per_precision
    def _nodes(self) -> tuple[TandemNode, TandemNode]:
        return self._pair.nodes(lambda _, value: ball(value))

    @per_precision
    def _passage(self) -> TandemPassage:
        return TandemPassage(self._nodes(), self._task, _Balls())

    @per_precision
    def mass(self) -> arb:
        """The chance of the event that the law is conditioned on."""
        return self._expansion((acb(0), acb(0)), (0, 0), 1)[0].real

    def at(self, first: acb, second: acb) -> acb:
        """The joint transform."""
        return self._expansion((first, second), (0, 0), 1)[0] / self.mass()

    @per_precision
    def moment(self, direction: Direction, order: int) -> arb:
        series = self._expansion((acb(0), acb(0)), direction, order + 1)
        return (-1) ** order * arb.fac_ui(order) * series[order].real / series[0].real

    def by_tick(self, rate: arb, ticks: int, bits: int) -> list[arb] | None:
        """The chances that the exact total time takes 0, 1, … ticks, unless the transform gives them sooner."""
        from symq.batch.tandem.ticking import TandemTicks  # it loads NumPy

        if not self._passage().correction:
            return None
        chain = TandemTicks(self._passage(), rate, bits)
        stepping = (chain.entries() + _ENTRIES_A_CALL) * (bits / 26 + 1) ** 2 / 2
        inverting = operations(self._pair, self._kind) * _PRODUCTS_A_TERM * (1 + bits / 200)
        if stepping > inverting or ticks * inverting < _LEAST_PRODUCTS or chain.entries() > 5 * limit("states"):
            return None
        try:
            mass = self.mass()
            return [chance / mass for chance in chain.chances(ticks)]
        except Unresolved:
            return None

    def _expansion(self, point: tuple[acb, acb], direction: Direction, terms: int) -> list[acb]:
        try:
            return self._series(point, direction, terms)
        except _RepeatedRoot:
            return self._from_nearby(point, direction, terms)

    def _series(self, point: tuple[acb, acb], direction: Direction, terms: int) -> list[acb]:
        with series_length(terms):
            moving = (acb_series([x, 1]) if step else x for x, step in zip(point, direction, strict=True))
            try:
                return series_coefficients(getattr(self._passage(), self._kind)(*moving), terms)
            except (ZeroDivisionError, ValueError) as failure:  # FLINT's series refuse a divisor that may be zero
                raise Unresolved("a denominator may be zero") from failure

    def _from_nearby(self, point: tuple[acb, acb], direction: Direction, terms: int) -> list[acb]:
        """Where roots meet only the formula is singular. Step aside, and bound the change by a moment.

        With T the total time, T^(k+1) ≤ (k + 1)!·e^(hT)/h^(k+1), and e^(hT) has a mean as far left as the poles.
        """
        room = min(((x + node.decay).real.lower() for x, node in zip(point, self._nodes(), strict=True))) / 2
        if not room > 0:
            raise Unresolved("roots meet to the left of the first pole")
        step = (room * power_of_two(-ctx.prec)).mid()
        further = tuple(acb((x.real - room).lower()) for x in point)
        scale = abs(self._expansion((further[0], further[1]), (0, 0), 1)[0]) * (step + point[0].rad() + point[1].rad())
        orders = sum(len(rates.head) for rates in (*self._pair.departures, self._pair.arrivals[0]))
        with working_precision(ctx.prec * (orders + terms)):
            series = self._series((point[0].mid() + step, point[1].mid()), direction, terms)
        return [widened(x, scale * (k + 1) * (2 / room) ** (k + 1)) for k, x in enumerate(series)]
