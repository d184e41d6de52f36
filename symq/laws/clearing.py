"""The time to clear some work and all that arrives meanwhile, where a service has kinks or atoms.

Between its kinks every measure here is a sum of polynomials times exponentials. So it is kept as one piece for each
kink, and convolved exactly, piece by piece.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import sympy as sp
from flint import acb, acb_poly, arb, ctx

from symq.algebra.defined import differentiate
from symq.algebra.definitions import inline, whole_part
from symq.algebra.evaluate import real_ball
from symq.algebra.symbols import s
from symq.inversion.choice import Route
from symq.inversion.delays import DelayedSum, in_time_order, is_at_most
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.rational import ExponentialSum
from symq.laws.facts import TimeFacts
from symq.numeric.balls import magnitude, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.poisson import enough_steps, poisson_tail

_ROUNDED_ARRIVALS = 8  # the terms are counted in these steps, so that nearby times share them


class _Piece:
    """The measure whose transform is atom + Σ residues[k]/(s − pole)^(k+1). The residues are held as a polynomial."""

    def __init__(self, atom: arb | int = 0, terms: Iterable[tuple[acb, Sequence[acb]]] = ()) -> None:
        self.atom = arb(atom)
        self.terms = [(pole, acb_poly(list(residues))) for pole, residues in terms]

    def add_term(self, pole: acb, residues: acb_poly) -> None:
        for i, (other, so_far) in enumerate(self.terms):
            if other.overlaps(pole):
                self.terms[i] = other if other.contains(pole) else other.union(pole), so_far + residues
                return
        self.terms.append((pole, residues))

    def add(self, other: _Piece, factor: acb | arb) -> None:
        self.atom += other.atom * factor.real
        for pole, residues in other.terms:
            self.add_term(pole, residues * factor)

    def over(self, place: acb) -> _Piece:
        """With its transform divided by s − place."""
        found, new = _Piece(), acb(self.atom)
        for pole, residues in self.terms:
            if pole.overlaps(place):
                found.add_term(pole.union(place), residues.left_shift(1))
                continue
            step, parts = 1 / (pole - place), [acb(0)]
            for residue in reversed(residues.coeffs()):
                parts.append((residue - parts[-1]) * step)
            found.add_term(pole, acb_poly(parts[:0:-1]))
            new -= parts[-1]
        found.add_term(place, acb_poly([new]))
        return found

    def add_product(self, first: _Piece, second: _Piece) -> None:
        """Add their convolution. The second has few residues."""
        if not second.atom.is_zero():
            self.add(first, second.atom)
        for pole, residues in second.terms:
            divided = first
            for residue in residues.coeffs():
                divided = divided.over(pole)
                self.add(divided, residue)

    def inverse(self) -> ExponentialSum:
        return ExponentialSum(((pole, residues.coeffs()) for pole, residues in self.terms), self.atom)


Pieces = dict[sp.Expr, _Piece]  # by the time at which each starts


def _convolve(first: Pieces, second: Pieces, until: sp.Expr, into: Pieces) -> None:
    """Add the pieces up to a time that are not yet there."""
    fresh: Pieces = {}
    for (one, left), (other, right) in itertools.product(first.items(), second.items()):
        if (start := one + other) not in into and is_at_most(start, until):
            fresh.setdefault(start, _Piece()).add_product(left, right)
    check_limit("delays", len(into) + len(fresh), f"an expansion in {len(into) + len(fresh)} delays")
    into.update(fresh)


def can_clear(*laws: TimeFacts) -> bool:
    """Whether every transform is rational in s and its delays, and has few of those."""
    return all(x.suits_rules() and (form := x.expression()) is not None and Route(form).rational() for x in laws)


def _expansion(transform: sp.Expr) -> DelayedSum:
    rational = Route(transform).rational()
    assert rational is not None
    return DelayedSum(rational, is_law=False)


def _pieces(expansion: DelayedSum, until: sp.Expr) -> Pieces:
    return {start: _Piece(piece.atom, piece.terms) for start, piece in expansion._until(until)}


class Clearing(Inverse):
    """The time to clear the work X and the services B of the Poisson arrivals meanwhile, and `then` another time.

    The first has the transform X*(η), where s = φ(η) = η − λ + λB*(η). With η as the variable of the inversion
    integral, its density at t is the inverse of X*·φ′·B*ⁿ, averaged over a Poisson number n of mean λt.
    """

    def __init__(self, first: TimeFacts, arrival: sp.Expr, service: TimeFacts, then: TimeFacts | None = None) -> None:
        start, each = first.expression(), service.expression()
        self._each, self._then = _expansion(each), _expansion(sp.S.One if then is None else then.expression())
        assert start is not None and each is not None
        slope = 1 + arrival * differentiate(inline(each, s), s)
        self._base = _expansion(start * slope)
        self._arrival, self._service, self._start = arrival, service, first.support()[0]
        self._delay = sp.S.Zero if then is None else then.support()[0]
        self._levels: list[Pieces] = []  # for each number of arrivals
        self._reached: list[sp.Expr] = []
        self._weighted: dict[tuple[sp.Expr, int], _Piece] = {}
        self._known: dict[tuple[sp.Expr, int, sp.Expr], tuple[ExponentialSum, ExponentialSum]] = {}

    def _count(self, time: sp.Expr) -> tuple[int, arb]:
        """How many terms to take, and a bound on the mass of the others up to the time."""
        if (least := self._service.support()[0]) != 0:
            return 1 + max(0, whole_part((time - self._start) / least)), arb(0)
        if time == 0:
            return 1, arb(0)
        at, rate = real_ball(time), real_ball(self._arrival)
        options = []
        for tilt in (arb(k) / at for k in (0, 4, 16, 64)):
            # The n services must also fit into the time. By Chernoff's bound, the term of n > λt arrivals then has
            # a total variation of at most (1 + ρ)·e^(tilt·t − λt)·meanⁿ/n!.
            mean = (rate * at * (1 if tilt.is_zero() else self._service.transform(acb(tilt)).real)).upper()
            scale = 2 * (tilt * at - rate * at + mean).exp()
            count = max(enough_steps(mean, ctx.prec + max(0, int(magnitude(scale)))), int(float(rate * at)) + 2)
            options.append((count, scale * poisson_tail(mean, count)))
        count, rest = min(options, key=lambda option: option[0])
        return -(-count // _ROUNDED_ARRIVALS) * _ROUNDED_ARRIVALS, rest

    def _extend(self, count: int, time: sp.Expr) -> None:
        check_limit("delays", count, f"a sum over {count} arrivals")
        each = _pieces(self._each, time)
        for arrivals in range(count):
            if arrivals == len(self._levels):
                self._levels.append({})
                self._reached.append(-sp.S.One)
            if not is_at_most(time, self._reached[arrivals]):
                if arrivals:
                    _convolve(self._levels[arrivals - 1], each, time, self._levels[arrivals])
                else:
                    self._levels[0] = _pieces(self._base, time)
                self._reached[arrivals] = time

    def _averaged(self, start: sp.Expr, arrivals: list[int]) -> _Piece:
        """The pieces at one start, with the Poisson weights e^(−λt)·(λt)ⁿ/n! of those numbers of arrivals."""
        rate, total = real_ball(self._arrival), _Piece()
        mean, parts = acb_poly([rate * real_ball(start), rate]), _Piece()
        for count in arrivals:
            piece, weight = self._levels[count][start], mean**count * ((-mean[0]).exp() / arb.fac_ui(count))
            total.atom += piece.atom * weight[0].real
            for pole, residues in piece.terms:
                parts.add_term(pole, acb_poly([x / arb.fac_ui(k) for k, x in enumerate(residues.coeffs())]) * weight)
        for pole, polynomial in parts.terms:
            total.add_term(pole - rate, acb_poly([x * arb.fac_ui(k) for k, x in enumerate(polynomial.coeffs())]))
        return total

    def _started(self, time: sp.Expr) -> tuple[list[tuple[sp.Expr, ExponentialSum, ExponentialSum]], arb]:
        """Each piece up to the time, with its start and its integral, and a bound on the mass that is left out."""
        if not is_at_most(self._delay, time):
            return [], arb(0)
        count, rest = self._count(reach := time - self._delay)
        self._extend(count, reach)
        starts: dict[sp.Expr, list[int]] = {}
        for arrivals, level in enumerate(self._levels[:count]):
            for start in level:
                starts.setdefault(start, []).append(arrivals)
        found = []
        for (start, arrivals), (delay, then) in itertools.product(starts.items(), _pieces(self._then, time).items()):
            if not is_at_most(start + delay, time):
                continue
            if (key := (start, len(arrivals))) not in self._weighted:
                self._weighted[key] = self._averaged(start, arrivals)
            if (*key, delay) not in self._known:
                (piece := _Piece()).add_product(self._weighted[key], then)
                self._known[*key, delay] = piece.inverse(), piece.over(acb(0)).inverse()
            found.append((start + delay, *self._known[*key, delay]))
        return found, rest

    def density(self, time: sp.Expr) -> arb:
        pieces, rest = self._started(time)
        if not rest.is_zero():
            note_estimate("a sum over the arrivals that is cut short")
        total = sum((piece.density(time - start) for start, piece, _ in pieces), start=arb(0))
        return widened(total, rest * 2**16 / self._service.moment(1))

    def cumulative(self, time: sp.Expr) -> arb:
        pieces, rest = self._started(time)
        return widened(sum((integral.density(time - start) for start, _, integral in pieces), start=arb(0)), rest)

    def atoms(self, until: sp.Expr) -> Atoms:
        (pieces, rest), masses = self._started(until), dict[sp.Expr, arb]()
        for start, piece, _ in pieces:
            masses[start] = masses.get(start, 0) + piece.atom
        found = [(place, widened(mass, rest)) for place, mass in masses.items()]
        return sorted((atom for atom in found if not atom[1].contains(0)), key=lambda atom: in_time_order(atom[0]))
