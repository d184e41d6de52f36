"""A sojourn time as first passage in a truncated chain. Two truncations give an estimate of the error."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.errors import ModelError, PrecisionError
from symq.inversion.inverse import Atoms
from symq.markov.ticks import TickedPassage
from symq.numeric.balls import widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.precision import checked_dps, with_tested_advice, working_precision
from symq.numeric.progress import progress
from symq.results import Core, SojournResult

DIGITS = 10
Levels = tuple[int, ...]

_DIGITS_BITS, _FLOAT_BITS = 56, 80  # what 10 digits and a float need, with room to spare
_AFFORDABLE = 60_000  # states beyond which the chain grows only for those, and not for a far tail


class TruncatedSojourn(SojournResult[Core]):
    """A subclass gives the chain at any levels of truncation, and how fast the error should fall with each level."""

    def __init__(self, model: Any) -> None:
        super().__init__(model=model)

    def _bits_a_level(self) -> Sequence[float]:
        """Estimates, which only choose the levels. The error comes from comparing two chains."""
        raise NotImplementedError

    def _passage(self, levels: Levels) -> TickedPassage:
        raise NotImplementedError

    def _at_points(self, query: str, points: Any, dps: int | None, name: str = "x", real: bool = True) -> Any:
        return _within_reach(query, partial(super()._at_points, query, points, name=name, real=real), dps)

    def _scalar(self, query: str, compute: Callable[[], arb], dps: int | None) -> Any:
        return _within_reach(query, partial(super()._scalar, query, compute), dps)

    def _aim(self) -> int:
        """The bits that the coarser chain should give. A large chain first tries for 10 digits alone."""
        wanted = 3 * ctx.prec // 4 - 20
        affordable = int((_AFFORDABLE * math.prod(self._bits_a_level())) ** (1 / len(self._bits_a_level())))
        return min(wanted, max(affordable, _DIGITS_BITS if ctx.prec <= 128 else _FLOAT_BITS))

    @derived
    def _pair(self, aim: int) -> tuple[TickedPassage, TickedPassage]:
        coarse = tuple(math.ceil(aim / bits) + 3 for bits in self._bits_a_level())
        fine = tuple(level + level // 6 + 2 for level in coarse)
        check_limit("states", math.prod(fine), f"a chain of {math.prod(fine)} states")
        first, second = (self._passage(levels) for levels in progress((coarse, fine), "building the chains"))
        return first, second

    def _estimate(self, value: Callable[[TickedPassage], Any], conditional: bool = True) -> Any:
        note_estimate("a truncated chain")
        aim = self._aim()
        with working_precision(aim + 64):
            coarse, fine = (value(x) / (x.moments(0)[0] if conditional else 1) for x in self._pair(aim))
            return widened(fine, 2 * abs(fine.mid() - coarse.mid()))

    def _probability(self) -> arb:
        return self._estimate(lambda passage: passage.moments(0)[0], conditional=False)

    def _moment(self, order: int) -> arb:
        return self._estimate(lambda passage: passage.moments(order)[order])

    def _lst(self, point: acb) -> acb:
        if point.real < 0:
            raise ModelError("s must not have a negative real part: a truncated chain cannot continue the transform")
        if point.imag.is_zero():
            return acb(self._estimate(lambda passage: passage.transform(point.real)))
        aim = self._aim()
        return self._estimate(lambda passage: passage.off_the_axis(point, aim))

    def _inside(self, query: str, point: sp.Expr) -> arb:
        if point == 0:  # a task needs a service at each of the two nodes
            return arb(int(query == "sf"))
        return self._estimate(lambda passage: passage.at_time(query, real_ball(point)))

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []


def _within_reach(query: str, compute: Callable[[int | None], Any], dps: int | None) -> Any:
    """Refuse more than 10 digits, and never advise more."""
    advice = f"{query}: this law comes from a truncated chain, which gives up to {DIGITS} digits; ask for dps={DIGITS}"

    def limited(digits: int | None) -> Any:
        if (digits or 0) > DIGITS:
            raise PrecisionError(advice, DIGITS)
        try:
            return compute(digits)
        except PrecisionError as shortfall:
            if shortfall.digits <= DIGITS:
                raise
            raise PrecisionError(advice, DIGITS) from None

    return with_tested_advice(limited, checked_dps(dps))
