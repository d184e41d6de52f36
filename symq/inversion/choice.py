"""Choosing the route that a transform's structure allows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import sympy as sp
from flint import acb, acb_poly, acb_series, arb, ctx

from symq.algebra.defined import Defined
from symq.algebra.definitions import inline, numeric_sign
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.field import Field
from symq.algebra.parametric import derived, per_precision
from symq.algebra.partial_fractions import delay_form, may_be_rational, unrolled
from symq.algebra.symbols import s
from symq.errors import ModelError
from symq.inversion.analysis.functions import Delay
from symq.inversion.analysis.normal_form import delayed_terms, is_of_exponential_type, joined
from symq.inversion.analysis.survey import Survey
from symq.inversion.contour import Contour, Region
from symq.inversion.delays import DelayedSum, in_time_order, is_at_most
from symq.inversion.inner_delays import TICK, InnerDelays, first_power, in_ticks
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.lattice import Lattice, common_step, steps_within
from symq.inversion.probing import Probe
from symq.inversion.rational import DelayedPolynomials, ExponentialSum, RationalTransform, as_expression
from symq.inversion.singularities import ball_polynomial, zeros_of
from symq.inversion.surveyed import Surveyed
from symq.numeric.estimates import proof_required
from symq.numeric.exact import shown
from symq.numeric.roots import merge_clusters

_EXPANDED_DELAYS = 300  # after which the expansion grows costly
_LINE_BITS = 1024  # a tail that needs more is so small that the expansion finds it sooner


class Route:
    """An expression in s with no other free symbol, analysed once and inverted at any precision.

    With `is_law` it is known to be the transform of a probability law. `abscissa` gives, where a model knows it, the
    real part of the rightmost singularity.
    """

    def __init__(self, transform: sp.Expr, *, is_law: bool = False, abscissa: Callable[[], arb] | None = None) -> None:
        self.transform, self._is_law, self._abscissa = unrolled(inline(transform, s)), is_law, abscissa
        self.form = delay_form(self.transform) if may_be_rational(self.transform) else None
        if self.form is not None and self.form.is_rational:
            for delay in (*self.form.numerator, *self.form.denominator):
                _require_causal(delay)
        else:
            self.form = None

    @per_precision
    def rational(self) -> RationalTransform | None:
        """The transform in balls, if it is rational in s and its delays."""
        if self.form is None:
            return None
        first = self.form.denominator[sp.S.Zero]
        lead = first.coefficients(s)[-1]
        numerator = {delay: ball_polynomial(part / lead) for delay, part in self.form.numerator.items()}
        feedback = {delay: ball_polynomial(part / lead) for delay, part in self.form.denominator.items() if delay != 0}
        return RationalTransform(numerator, merge_clusters(zeros_of(first)), feedback)

    @per_precision
    def inverse(self) -> Inverse:
        """The inverse by the best route."""
        rational = self.rational()
        return self.by_rule("cohen") if rational is None else rational_inverse(rational, is_law=self._is_law)

    @derived
    def by_rule(self, rule: str) -> Inverse:
        """The inverse by a numerical rule, applied to each delayed piece on its own so that it meets no kink."""
        if self._is_opaque():
            function = functools.partial(_value_at, self.transform)
            return Contour(function, Probe(function, is_law=self._is_law).region, rule=rule)
        _require_causal(self.start())
        plain, lattices, others = self._sorted_terms()
        is_law = self._is_law and len(plain) + len(lattices) + bool(others) == 1
        abscissa = self._abscissa if is_law else None
        pieces: list[tuple[sp.Expr, Inverse]] = [(delay, _on_a_lattice(*x)) for delay, x in lattices]
        for delay, rest in plain.items():
            region = functools.partial(_surveyed_region, Survey(rest, is_law=is_law), abscissa)
            pieces.append((delay, Surveyed(rest, region, rule=rule)))
        if others:
            delay, rest = joined(others)
            pieces.append((delay, InnerDelays(rest, is_law=is_law, rule=rule, abscissa=abscissa)))
        return _Staggered(pieces, is_law=is_law)

    @derived
    def start(self) -> sp.Expr:
        """The time before which the inverse is zero."""
        if self._is_opaque() or not self._terms():
            return sp.S.Zero
        delay, rest = joined(self._terms())
        if any(term.has(Delay) for _, term in self._terms()) and (ticked := in_ticks(rest)) is not None:
            return delay + first_power(ticked[1]) * ticked[0]
        return delay

    @derived
    def end(self) -> sp.Expr:
        """For a law, a time after which it has no mass. An entire transform ends with its last delay."""
        if self._is_opaque() or not is_of_exponential_type(self.transform):
            return sp.oo
        return max((delay + _longest_lag(rest) for delay, rest in self._terms()), key=in_time_order)

    def kinks(self) -> list[sp.Expr]:
        """In order, the times at which the transform's outer delays start."""
        return [] if self._is_opaque() else sorted({delay for delay, _ in self._terms()}, key=in_time_order)

    def _is_opaque(self) -> bool:
        """Whether a side definition hides how the transform depends on s, so that it can only be probed."""
        return any(s in symbol.parameters for symbol in self.transform.atoms(Defined))

    @derived
    def _terms(self) -> list[tuple[sp.Expr, sp.Expr]]:
        return delayed_terms(self.transform)

    def _sorted_terms(self) -> tuple[dict[sp.Expr, sp.Expr], list[Any], list[tuple[sp.Expr, sp.Expr]]]:
        """The terms with no inner delay, by their delays; those that are a lattice times a rational part; the rest."""
        plain: dict[sp.Expr, sp.Expr] = {}
        lattices, others = [], []
        for delay, rest in self._terms():
            for term in [rest] if not rest.has(Delay) or _as_lattice(rest) else _summands(rest):
                if not term.has(Delay):
                    plain[delay] = plain.get(delay, 0) + term
                elif lattice := _as_lattice(term):
                    lattices.append((delay, lattice))
                else:
                    others.append((delay, term))
        if others and not lattices:  # one rule for the whole keeps the digits of a far tail
            return {}, [], self._terms()
        # A rational part needs no rule, unless one was asked for. It counts as a lattice of one point.
        exact = [delay for delay, rest in plain.items() if Field(rest, s).is_rational_in(s) and self.form is None]
        lattices += [(delay, (sp.oo, sp.S.One, plain.pop(delay))) for delay in exact]
        return plain, lattices, others


def _value_at(transform: sp.Expr, point: acb) -> acb:
    return ball(transform, {s: point})


def _surveyed_region(survey: Survey, abscissa: Callable[[], arb] | None, time: arb) -> Region:
    return survey.region(time, abscissa and abscissa())


def _require_causal(delay: sp.Expr) -> None:
    if delay.is_real is False or numeric_sign(delay) < 0:
        raise ModelError(f"the transform has the delay {shown(delay)}, but a delay cannot be negative or complex")


def _longest_lag(rest: sp.Expr) -> sp.Expr:
    """The sum of inner delays that a polynomial in them reaches."""
    if isinstance(rest, Delay) or not rest.has(Delay):
        return rest.args[0] if isinstance(rest, Delay) else sp.S.Zero
    if rest.is_Pow:
        return rest.exp * _longest_lag(rest.base)
    lags = map(_longest_lag, rest.args)
    return sp.Add(*lags) if rest.is_Mul else max(lags, key=in_time_order)


def _summands(rest: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum, and of a multiple of one."""
    sums = [factor for factor in sp.Mul.make_args(rest) if factor.is_Add and factor.has(Delay)]
    if len(sums) != 1:
        return [rest]
    multiple = sp.Mul(*(factor for factor in sp.Mul.make_args(rest) if factor != sums[0]))
    return [
        x
        for term in sums[0].args
        for x in ([multiple * term] if _as_lattice(multiple * term) else _summands(multiple * term))
    ]


def _as_lattice(term: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """(step, generating function in TICK, rational function of s), if the term is such a product."""
    ticked = in_ticks(term) if term.has(Delay) else None
    if ticked is None:
        return None
    spread, function = sp.factor_terms(ticked[1]).as_independent(TICK, as_Add=False)
    return None if function.has(s) or not Field(spread, s).is_rational_in(s) else (ticked[0], function, spread)


def _on_a_lattice(step: sp.Expr, function: sp.Expr, spread: sp.Expr) -> Inverse:
    if not spread.has(s):
        return Lattice(lambda tick: ball(function * spread, {TICK: tick}), step)
    route = Route(spread)
    kept = per_precision(lambda self: DelayedSum(self.rational(), is_law=False))
    return Lattice(lambda tick: ball(function, {TICK: tick}), step, lambda: kept(route))


def rational_inverse(
    transform: RationalTransform, *, is_law: bool, abscissa: Callable[[], arb] | None = None
) -> Inverse:
    """By partial fractions, after expanding in any delays. The arguments are those of `Route`."""
    if not transform.has_delays:
        return ExponentialSum.of(transform.numerator.get(sp.S.Zero, acb_poly(0)), transform.poles)
    exact = DelayedSum(transform, is_law=is_law)
    if not transform.feedback:
        return exact
    step = common_step([delay for delay in (*transform.feedback, *transform.numerator) if delay != 0])
    if step is not None and not transform.poles and all(x.degree() < 1 for x in transform.numerator.values()):
        return Lattice(
            lambda tick: _in_ticks(transform.numerator, step, tick) / _in_ticks(transform.denominator(), step, tick),
            step,
        )
    return _FarFromKinks(exact, transform, abscissa) if is_law else exact


def _in_ticks(parts: DelayedPolynomials, step: sp.Expr, tick: acb_series) -> acb_series:
    return sum((part[0] * tick ** steps_within(delay, step) for delay, part in parts.items()), start=0 * tick)


def with_short_cuts(transform: sp.Expr) -> sp.Expr:
    """Write √((s − a)(s − b)) as √(s − a)·√(s − b), whose cut stays on the real axis, inside Talbot's contour."""

    def split(power: sp.Pow) -> sp.Expr:
        if power.exp.is_Integer or not power.base.is_polynomial(s) or sp.degree(power.base, s) != 2:
            return power
        lead, middle, constant = sp.Poly(power.base, s).all_coeffs()
        gap = sp.sqrt(middle**2 - 4 * lead * constant)
        if not (lead.is_positive and gap.is_positive):
            return power
        return lead**power.exp * sp.Mul(*((s + (middle + x) / (2 * lead)) ** power.exp for x in (gap, -gap)))

    return transform.replace(lambda node: node.is_Pow, split)


class _Staggered(Inverse):
    """A sum of inverses, each of which starts after its own delay. With `is_law` the only one is a law itself."""

    def __init__(self, pieces: list[tuple[sp.Expr, Inverse]], *, is_law: bool) -> None:
        self._pieces, self._is_law = pieces, is_law

    def _started(self, time: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr, Inverse]]:
        """The delay of each piece that has started, the time since then, and the piece."""
        for delay, piece in self._pieces:
            if (side := numeric_sign(time - delay)) >= 0:
                yield delay, time - delay if side else sp.S.Zero, piece

    def density(self, time: sp.Expr) -> arb:
        return sum((piece.density(since) for _, since, piece in self._started(time)), start=arb(0))

    def cumulative(self, time: sp.Expr) -> arb:
        return sum((piece.cumulative(since) for _, since, piece in self._started(time)), start=arb(0))

    def tail(self, time: sp.Expr) -> arb:
        if not self._is_law:
            return super().tail(time)
        return next((piece.tail(since) for _, since, piece in self._started(time)), arb(1))

    def atoms(self, until: sp.Expr) -> Atoms:
        masses: dict[sp.Expr, arb] = {}
        for delay, since, piece in self._started(until):
            for place, mass in piece.atoms(since):
                masses[delay + place] = masses.get(delay + place, 0) + mass
        return sorted(
            ((x, mass) for x, mass in masses.items() if not mass.contains(0)), key=lambda x: in_time_order(x[0])
        )


class _FarFromKinks(Inverse):
    """A law by its expansion in delays for the first few hundred, and by a numerical rule after, if that is quicker."""

    def __init__(self, exact: DelayedSum, transform: RationalTransform, abscissa: Callable[[], arb] | None) -> None:
        self._exact, self._transform, self._abscissa = exact, transform, abscissa
        self._shortest = min(transform.feedback, key=in_time_order)
        self._reach = max(transform.numerator, key=in_time_order) + _EXPANDED_DELAYS * self._shortest

    @derived
    def _survey(self) -> Survey:
        return Survey(as_expression(lambda: self._transform, lambda lag: Delay(lag, s)), is_law=True)

    def _by_either(self, query: Callable[[Inverse], arb], time: sp.Expr) -> arb:
        if not is_at_most(time, self._reach) and ctx.prec <= _LINE_BITS and not proof_required():
            at = real_ball(time)
            region = self._survey().region_past_the_kinks(at, self._abscissa and self._abscissa())
            if region is not None and region.frequency * at < (at / real_ball(self._shortest)) ** 2:
                return query(Contour(self._transform, region))
        return query(self._exact)

    def density(self, time: sp.Expr) -> arb:
        return self._by_either(lambda inverse: inverse.density(time), time)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._by_either(lambda inverse: inverse.cumulative(time), time)

    def tail(self, time: sp.Expr) -> arb:
        return self._by_either(lambda inverse: inverse.tail(time), time)

    def atoms(self, until: sp.Expr) -> Atoms:
        return self._exact.atoms(until)
