"""A sojourn time as first passage in a truncated chain. Two truncations give an estimate of the error."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, arb_poly, ctx
from numpy.typing import NDArray

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.errors import ModelError, PrecisionError
from symq.inversion.inverse import Atoms
from symq.networks.results import Sojourn
from symq.numeric.balls import power_of_two, widened
from symq.numeric.chains import Chain, Exit, Moves, State, weighted
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.precision import checked_dps, with_tested_advice, working_precision
from symq.numeric.progress import progress

DIGITS = 10
SERVED, REMOVED = Exit("served"), Exit("removed")
Levels = tuple[int, ...]

_DIGITS_BITS, _FLOAT_BITS = 56, 80  # what 10 digits and a float need, with room to spare
_AFFORDABLE = 60_000  # states beyond which the chain grows only for those, and not for a far tail


class Passage:
    """The time until a chain, started from a law, ends in SERVED. Values are joint with that event."""

    def __init__(self, start: dict[State, arb], moves: Moves) -> None:
        self._start, self._moves, self._bits = start, moves, ctx.prec
        self._chain = Chain(start, moves)

    def transform(self, s: arb) -> arb:
        return weighted(self._start, self._chain.passage(SERVED, s))

    @derived
    def moments(self, order: int) -> list[arb]:
        return [weighted(self._start, values) for values in self._chain.passage_moments(SERVED, order)]

    @derived
    def _uniformised(self) -> tuple[arb, _Ticks]:
        """The rate of a clock, and the chances that the passage ends at each of its ticks."""
        with working_precision(self._bits):
            moves = [[move for move in self._moves(state) if move[0] != 0] for state in self._chain.states]
            rate = max(sum((speed for speed, _ in row), arb(0)).upper() for row in moves)
            place = {state: i for i, state in enumerate([*self._chain.states, SERVED])}
            steps = [(place[x], i, speed / rate) for i, row in enumerate(moves) for speed, x in row if x != REMOVED]
            steps += [(i, i, 1 - sum(speed for speed, _ in row) / rate) for i, row in enumerate(moves)]
            start = [self._start.get(state, arb(0)) for state in place]
            return rate, _Ticks(steps, start, self._bits - 16)

    @derived
    def _series(self, count: int) -> tuple[arb_poly, arb_poly]:
        """The density and the distribution function, as exponential generating functions in the mean ticks."""
        with working_precision(self._bits):
            ticks = self._uniformised()[1].first(count)
            sums = itertools.accumulate(ticks[:-1], initial=arb(0))
            density, cumulative = (arb_poly([x / arb.fac_ui(k) for k, x in enumerate(xs)]) for xs in (ticks, sums))
        return density, cumulative

    def at_time(self, query: str, time: arb) -> arb:
        rate = self._uniformised()[0]
        mean = rate * time
        # Bernstein's bound puts the chance of more ticks below the working precision.
        expected, exponent = min(float(mean.upper()), 1e18), 0.7 * self._bits
        count = math.ceil(expected + math.sqrt(2 * expected * exponent) + exponent)
        block = 2 ** max(0, count.bit_length() - 4)
        density, cumulative = self._series(-(-count // block) * block)
        value = widened((density if query == "pdf" else cumulative)(mean) * (-mean).exp(), power_of_two(-self._bits))
        return rate * value if query == "pdf" else value if query == "cdf" else self.moments(0)[0] - value

    def off_the_axis(self, s: acb, bits: int) -> acb:
        """The transform where Re s ≥ 0, from the chances by tick. What they have not yet reached bounds the rest."""
        rate, count = self._uniformised()[0], 64
        u = rate / (rate + s)
        while True:
            ticks = self._uniformised()[1].first(count)
            rest = (self.moments(0)[0] - sum(ticks)) * abs(u) ** count
            if not rest.abs_lower() > power_of_two(-bits):
                # Horner's rule would inflate a complex ball at every step.
                return widened(sum(tick * (k * u.log()).exp() for k, tick in enumerate(ticks, 1)), rest)
            count *= 2


class _Ticks:
    """The mass that reaches the last state at each step of a chain in discrete time. `steps` are (to, from, chance).

    The numbers are in fixed point, in limbs that SciPy multiplies exactly. Each step drops only the lowest products.
    """

    def __init__(self, steps: Sequence[tuple[int, int, arb]], start: Sequence[arb], bits: int) -> None:
        from scipy.sparse import csr_array

        rows, columns, chances = zip(*steps, strict=True)
        products = int(np.bincount(rows).max()) * (bits // 16 + 1)
        self._width = (62 - products.bit_length()) // 2  # so that no sum of products overflows an int64
        self._limbs = -(-bits // self._width) + 1
        shape = len(start), len(start)
        self._matrices = [csr_array((limb, (rows, columns)), shape=shape) for limb in self._split(chances)]
        self._lost = 4 * len(steps) * self._limbs * power_of_two(-bits)  # in all states together, at each step
        self._uncertain = sum((mass.rad() for mass in start), start=self._lost)
        self._state: tuple[NDArray[np.int64], list[arb]] = self._split(start), []

    def _split(self, values: Sequence[arb]) -> NDArray[np.int64]:
        bits = self._limbs * self._width
        scaled = (int((x * power_of_two(bits)).mid().floor().unique_fmpz()) for x in values)
        whole = np.array([min(2**bits - 1, max(0, x)) for x in scaled], dtype=object)
        return np.array([(whole >> k) % 2**self._width for k in range(0, bits, self._width)][::-1], dtype=np.int64)

    def first(self, count: int) -> list[arb]:
        check_limit("terms", count, f"a uniformisation of {count} steps")
        mass, found = self._state[0], list(self._state[1])
        for tick in progress(range(len(found), count), "uniformising"):
            moved = np.zeros((self._limbs + 1, mass.shape[1]), dtype=np.int64)
            for i, matrix in enumerate(self._matrices):
                for j in range(self._limbs - i):
                    moved[i + j + 1] += matrix @ mass[j]
            for k in range(self._limbs, 0, -1):
                moved[k - 1] += moved[k] >> self._width
                moved[k] &= 2**self._width - 1
            mass = moved[:-1]
            whole = sum(int(limb) << k * self._width for k, limb in enumerate(mass[::-1, -1]))
            found.append(widened(arb((whole, -self._limbs * self._width)), self._uncertain + (tick + 1) * self._lost))
        self._state = mass, found  # only now, so that an interrupted run leaves nothing half done
        return found[:count]


class TruncatedSojourn(Sojourn):
    """A subclass gives the chain at any levels of truncation, and how fast the error should fall with each level."""

    def __init__(self, model: Any) -> None:
        super().__init__(model=model)

    def _bits_a_level(self) -> Sequence[float]:
        """Estimates, which only choose the levels. The error comes from comparing two chains."""
        raise NotImplementedError

    def _passage(self, levels: Levels) -> Passage:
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
    def _pair(self, aim: int) -> tuple[Passage, Passage]:
        coarse = tuple(math.ceil(aim / bits) + 3 for bits in self._bits_a_level())
        fine = tuple(level + level // 6 + 2 for level in coarse)
        check_limit("states", math.prod(fine), f"a chain of {math.prod(fine)} states")
        first, second = (self._passage(levels) for levels in progress((coarse, fine), "building the chains"))
        return first, second

    def _estimate(self, value: Callable[[Passage], Any], conditional: bool = True) -> Any:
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
