"""The factorisation on grids in floats, for heavy tails, measurements, and laws that have no usable transform.

Each time is shared between its two nearest grid points so that its mean stays, which leaves an error of the order of
the squared step whatever the law's kinks. Both tails are cut at a window. That of the service enters only through its
true mean, which costs nothing inside the window. The error is estimated from other steps and another window.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp
from flint import acb, arb
from scipy.signal import fftconvolve

from symq.algebra.evaluate import as_float
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived
from symq.errors import PrecisionError
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.lattice import common_step
from symq.laws.cells import Floats, between_cells, masses_of, running_sums
from symq.numeric.balls import widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.precision import working_precision
from symq.renewal.factors import IDLE, WAITING, Factors, Time, Weights
from symq.renewal.solvers.grid_walk import GridWalk, on_grid
from symq.renewal.transforms import Transform

_CELLS, _FEW_CELLS = 1 << 19, 1 << 15  # in a window, on the finest grid
_LEVELS = 4
_WINDOW = 32  # in mean interarrival times; the results hold in its first half
_ROUNDING = 4e-15
_MOST_WINDOWS = 12  # each is four times as long as the last
_UNKNOWN = "is not available where a law has a heavy tail or no transform, and the other is not rational"


class Grids(Factors):
    """Every result is Richardson's extrapolation over the grids of one window. The `lattices` give what they cannot."""

    bits: float = 48
    unit = sp.S.Zero  # no lattice holds the kinks

    def __init__(
        self, arrival: Transform, service: Transform, lattices: Callable[[], Factors | None], *, is_coarse: bool = False
    ) -> None:
        super().__init__(arrival, service)
        self._lattices = lattices
        self._cells = _FEW_CELLS if is_coarse else _CELLS
        self._period, self._work = float(arrival.mean), float(service.mean)
        doubt = sum(float(side.mean.rad() / side.mean.mid()) for side in (arrival, service))
        self._floor = (_ROUNDING + 4 * doubt) / (1 - self._work / self._period)

    @derived
    def _unit(self) -> float:
        """A time whose multiples hold the laws' least values and few kinks, or 0. On it the error is more regular."""
        laws = [side.law.facts for side in (self.arrival, self.service)]
        with working_precision(128):
            few = [law for law in laws if law.suits_rules() or not law.is_discrete()]
            places = [x for law in few for x in (*law.support(), *law.kinks()) if x.is_finite and x != 0]
        step = common_step(places) if places else None
        return 0.0 if step is None else as_float(step)

    def window_for(self, time: float) -> int:
        window = max(0, math.ceil(math.log(max(time, 1e-300) / (self._period * _WINDOW / 2), 4)))
        if window > _MOST_WINDOWS:
            raise PrecisionError("reached 0 digits: the time lies too far out for a solution on a grid")
        return window

    @derived
    def _grids(self, window: int) -> list[GridWalk]:
        """From the finest to the coarsest, and then one with the coarsest step and a window twice as long."""
        step = self._period * _WINDOW * 4**window / self._cells
        coarsest = 1 << (_LEVELS - 1)
        if (count := math.floor(self._unit() / (step * coarsest))) > 0:
            step = self._unit() / (count * coarsest)

        sizes = [*((1 << k, self._cells >> k) for k in range(_LEVELS)), (coarsest, 2 * self._cells // coarsest)]
        arrival, service = self.arrival.law.facts, self.service.law.facts
        steps = [(step * x, cells) for x, cells in sizes]
        return [GridWalk(on_grid(arrival, *size), on_grid(service, *size), size[0], self._work) for size in steps]

    def estimate(self, window: int, read: Callable[[GridWalk], float], scale: float = 1.0) -> arb:
        """`scale` is the size on which the value is rounded."""
        note_estimate("an extrapolation over grids")
        *values, longer = map(read, self._grids(window))
        best, second, third = ((4 * fine - coarse) / 3 for fine, coarse in itertools.pairwise(values))
        # An error of the first order, as at a kink, is twice the last move.
        error = 3 * max(abs(best - second), abs(second - third) / 8) + 4 * abs(longer - values[-1])
        return arb(best, error + self._floor * scale * (1 + 8 * abs(best / scale)))

    def _best(self, compute: Callable[[int], Sequence[arb | acb]]) -> list[acb]:
        """A longer window has a longer step, so it is tried only while it pays."""
        found = compute(0)
        for window in range(1, 6):
            if found[-1].rel_accuracy_bits() > 34:
                break
            following = compute(window)
            if not 2 * following[-1].rad() < found[-1].rad():
                break
            found = following
        return list(map(acb, found))

    def no_wait(self) -> arb:
        return self._best(lambda window: [1 - self.estimate(window, lambda grid: grid.beyond_zero(WAITING))])[0].real

    def atom(self, time: Time) -> arb:
        if not time.idle:
            return self.no_wait()
        return self._best(lambda window: [1 - self.estimate(window, lambda grid: grid.beyond_zero(IDLE))])[0].real

    def waiting(self, point: acb, terms: int) -> Jet:
        return self._moments(WAITING, terms) if point.is_zero() else self._transform(WAITING, point, terms)

    def idle(self, point: acb, terms: int) -> Jet:
        return self._moments(IDLE, terms) if point.is_zero() else self._transform(IDLE, point, terms)

    def _moments(self, time: Time, terms: int) -> Jet:
        """The factorisation gives those of the wait from the idle time's, so that the service's far tail counts."""
        services = [float(x.real) for x in self.service(acb(0), terms + 1)] if not time.idle else []
        arrivals = [float(x.real) for x in self.arrival(acb(0), terms)] if time.idle else []

        def series(grid: GridWalk) -> Jet:
            idle, gaps = (_series(x, grid.step, terms + 1) for x in (grid.tails(IDLE), grid.arrival_tails))
            if time.idle:  # what the window cuts from an interarrival time, it cuts from the idle time
                return idle + (Jet(arrivals) - gaps)
            return (1 - idle.mirrored())[1:] / (1 - gaps.mirrored() * Jet(services))[1:]

        def compute(window: int) -> list[arb]:
            found = {id(grid): series(grid) for grid in self._grids(window)}
            scales = [16 * self._period**k for k in range(terms)]
            return [self.estimate(window, lambda grid, k=k: found[id(grid)][k], scales[k]) for k in range(terms)]  # type: ignore[misc]

        return Jet([acb(1), *self._best(compute)[1:]])

    def _transform(self, time: Time, point: acb, terms: int) -> Jet:
        if not point.real > 0:
            return self._instead("the transform outside the right half-plane").jet(time, point, terms)
        rate, decay = complex(point.mid()), float(point.real)
        window = min(self.window_for(30 / decay), 4)
        reach = self._period * _WINDOW * 4**window / 2

        def term(grid: GridWalk, k: int) -> complex:
            masses = masses_of(grid.tails(time))[:-1]
            places = grid.step * np.arange(len(masses))
            return complex(masses @ (np.exp(-rate * places) * (-places) ** k)) / math.factorial(k)

        def ball(k: int) -> acb:
            scale = (1 / decay) ** k
            values = {id(grid): term(grid, k) for grid in self._grids(window)}
            real = self.estimate(window, lambda grid: values[id(grid)].real, scale)
            parts = real, self.estimate(window, lambda grid: values[id(grid)].imag, scale)
            cut = math.exp(-decay * reach / 2) * (2 / decay) ** k if k else math.exp(-decay * reach)
            return widened(acb(*parts), arb(cut) + point.rad() * scale * (k + 1) / decay)

        return Jet(map(ball, range(terms)))

    @derived
    def inverse(self, time: Time) -> Inverse:
        return _OnGrids(self, time)

    def weighted_tails(self, time: Time, weights: Weights) -> acb:
        """P(N > n) = (E[min(S, Aₙ₊₁)] − E[min(S, Aₙ)])/E[T], for the sum Aₙ of n interarrival times."""
        if weights.order:
            return self._instead("the generating function of the queue's length").weighted_tails(time, weights)
        count = weights.power
        check_limit("order", count, f"a queue length of {count} on a grid")

        def read(grid: GridWalk) -> float:
            tails = grid.tails(time)
            size = len(tails)
            weight, power, left = grid.arrival_tails[:size], masses_of(grid.arrival_tails)[:size], count
            while left:
                weight = fftconvolve(weight, power)[:size] if left % 2 else weight
                left //= 2
                power = fftconvolve(power, power)[:size] if left else power
            return float(weight @ tails) * grid.step / self._period

        first = self.window_for(2 * (count + 1) * self._period)
        return self._best(lambda window: [self.estimate(min(first + window, _MOST_WINDOWS), read)])[0]

    def covariances(self, lags: int) -> list[arb]:
        """Cov(D₀, Dₖ) = E[(D₀ − E[T])·Iₖ]. That weight on the first sojourn is carried through Lindley's recursion."""
        check_limit("order", 20 * lags, f"a correlation at lag {lags} on a grid, where a lag counts as 20,")

        def walk(grid: GridWalk) -> list[float]:
            waits = masses_of(grid.tails(WAITING))[:-1]
            size, gaps = len(waits), masses_of(grid.arrival_tails)
            services = masses_of(grid.service_tails)[:size]
            centred = services * (grid.step * np.arange(size) - self._period)
            state = fftconvolve(waits, centred)[:size] + (self._period - self._work) * services
            idle_after = grid.step * running_sums(grid.arrival_tails[::-1])[::-1][:size]
            found = []
            for _ in range(lags):
                found.append(float(state @ idle_after))
                following = fftconvolve(state, gaps[::-1])
                waits = following[len(gaps) - 1 :][:size]
                waits[0] += following[: len(gaps) - 1].sum()
                state = fftconvolve(waits, services)[:size]
            return found

        def compute(window: int) -> list[arb]:
            found = {id(grid): walk(grid) for grid in self._grids(window)}
            return [self.estimate(window, lambda grid, k=k: found[id(grid)][k], self._period**2) for k in range(lags)]  # type: ignore[misc]

        return [x.real for x in self._best(compute)]

    def next_idle(self, first: acb, second: acb) -> acb:
        return self._instead("the joint transform of two interdeparture times").next_idle(first, second)

    def _instead(self, what: str) -> Factors:
        if (lattices := self._lattices()) is None:
            raise PrecisionError(f"{what} {_UNKNOWN}")
        return lattices


def _series(tails: Floats, step: float, terms: int) -> Jet:
    """The Taylor series at 0 of the transform of a law on the grid."""
    edges = step * np.arange(len(tails) + 1)
    return Jet([1.0, *((-1) ** k * float(tails @ np.diff(edges**k)) / math.factorial(k) for k in range(1, terms))])


class _OnGrids(Inverse):
    def __init__(self, grids: Grids, time: Time) -> None:
        self._grids, self._time = grids, time
        self._arrival, self._service = grids.arrival.law.facts, grids.service.law.facts

    @derived
    def _may_jump(self) -> bool:
        """Whether it has atoms beyond those of a service that starts at once."""
        ends = [(side, sp.Rational(64 * float(side.moment(1)))) for side in (self._arrival, self._service)]
        with working_precision(128):
            arrival, service = (side.is_discrete() or bool(side.atoms(end)) for side, end in ends)
        return arrival and (service or self._time.idle)

    def _read(self, time: sp.Expr, derivative: bool) -> arb:
        at, query = as_float(time), "pdf" if derivative else "sf"
        first, is_bent = self._grids.window_for(at), self._service.is_discrete() and not self._may_jump()
        own, kinked = self._service.value(query, time) if self._time.served else arb(0), 0.0
        if not own.is_finite():
            return own
        if is_bent:
            kinked = (
                -float(self._service.value("sf", time)) if derivative else self._service.capped_means(np.array([at]))[0]
            )

        def smooth(grid: GridWalk, offset: int = 0) -> float:
            tails = (grid.straightened_tails if is_bent else grid.smooth_tails)(self._time)
            value = between_cells(tails, at / grid.step, derivative, offset)
            alone = (1 - grid.beyond_zero(self._time._replace(served=False))) * float(own)
            return (-value / grid.step if derivative else value) - grid.bend(self._time) * kinked + alone

        def compute(window: int) -> list[arb]:
            window = min(first + window, _MOST_WINDOWS)
            finest = self._grids._grids(window)[0]
            value = self._grids.estimate(window, smooth, 1 / finest.step if derivative else 1.0)
            if self._may_jump():  # every grid would show the middle of a jump
                value = widened(value, arb(smooth(finest, 6) - smooth(finest, -6)))
            return [value]

        value = self._grids._best(compute)[0].real if self._has_long_gaps() else compute(0)[0]
        return widened(value, own.rad())

    @derived
    def _has_long_gaps(self) -> bool:
        return bool(self._arrival.value("sf", sp.Rational(_WINDOW * float(self._arrival.moment(1)))) > 1e-12)

    def density(self, time: sp.Expr) -> arb:
        return arb(0) if self._arrival.is_discrete() and self._service.is_discrete() else self._read(time, True)

    def tail(self, time: sp.Expr) -> arb:
        return self._read(time, False)

    def cumulative(self, time: sp.Expr) -> arb:
        return 1 - self.tail(time)

    def atoms(self, until: sp.Expr) -> Atoms:
        """Those of tasks that neither wait nor follow an idle time. Any others cannot be told apart on a grid."""
        first = self._grids.atom(self._time)
        return (
            [(x, first * mass) for x, mass in self._service.atoms(until)] if self._time.served else [(sp.S.Zero, first)]
        )
