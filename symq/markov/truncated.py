"""A sojourn time as first passage in a truncated chain. Two truncations give an estimate of the error."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.errors import ModelError
from symq.inversion.inverse import Atoms
from symq.markov.ticks import TickedPassage
from symq.numeric.balls import widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.precision import bits_for, checked_dps, working_precision
from symq.numeric.progress import progress
from symq.results import Core, SojournResult

DIGITS = 10  # that are quick to reach at any usual load
Levels = tuple[int, ...]

_FLOAT_BITS = bits_for(None)
_ASKED_BITS = ContextVar("asked_bits", default=_FLOAT_BITS)
_SPARE_BITS = 8
_AFFORDABLE = 60_000  # states beyond which the chain grows only for the digits asked for, and not for a far tail


class TruncatedSojourn(SojournResult[Core]):
    """A subclass gives the chain at any levels of truncation, and how fast the error should fall with each level."""

    def __init__(self, model: Any, **options: Any) -> None:
        super().__init__(model=model, **options)

    def _bits_a_level(self) -> Sequence[float]:
        """Estimates, which only choose the levels. The error comes from comparing two chains."""
        raise NotImplementedError

    def _passage(self, levels: Levels) -> TickedPassage:
        raise NotImplementedError

    def _at_points(self, query: str, points: Any, dps: int | None, name: str = "x", real: bool = True) -> Any:
        with aiming_at(dps):
            return super()._at_points(query, points, dps, name, real)

    def _scalar(self, query: str, compute: Callable[[], arb], dps: int | None) -> Any:
        with aiming_at(dps):
            return super()._scalar(query, compute, dps)

    def _aim(self) -> int:
        """The bits that the coarser chain should give.

        It follows the digits asked for. Where more precision is tried, as in a far tail, only a small chain keeps up.
        """
        asked, levels = _ASKED_BITS.get(), self._bits_a_level()
        needed = asked + (_SPARE_BITS if ctx.prec < asked + 96 else 4 * _SPARE_BITS)
        affordable = int((_AFFORDABLE * math.prod(levels)) ** (1 / len(levels)))
        return -(-max(needed, min(3 * ctx.prec // 4 - 20, affordable)) // 4) * 4

    @derived
    def _pair(self, aim: int) -> tuple[TickedPassage, TickedPassage]:
        coarse = tuple(math.ceil(aim / bits) + 3 for bits in self._bits_a_level())
        fine = tuple(level + level // 6 + 2 for level in coarse)
        check_limit("states", math.prod(fine), f"a chain of {math.prod(fine)} states")
        first, second = (self._passage(levels) for levels in progress((coarse, fine), "building the chains"))
        return first, second

    def _estimate(self, value: Callable[[TickedPassage], Any], conditional: bool = True) -> Any:
        """A value of the chain, with the difference between two truncations as its error."""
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
        if point == 0:
            return self._initial_density() if query == "pdf" else arb(int(query == "sf"))
        return self._estimate(lambda passage: passage.at_time(query, real_ball(point)))

    def _initial_density(self) -> arb:
        """By default the task needs more than one move to finish."""
        return arb(0)

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []


@contextmanager
def aiming_at(dps: Any) -> Iterator[None]:
    """Inside the block a chain may grow as far as these digits need."""
    token = _ASKED_BITS.set(bits_for(checked_dps(dps)))
    try:
        yield
    finally:
        _ASKED_BITS.reset(token)
