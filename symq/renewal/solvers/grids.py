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
from numpy.typing import NDArray
from scipy import fft
from scipy.signal import fftconvolve

from symq.algebra.evaluate import as_float
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived
from symq.errors import PrecisionError
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.lattice import common_step
from symq.numeric.balls import widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.precision import working_precision
from symq.renewal.factors import IDLE, WAITING, Factors, Time, Weights
from symq.renewal.transforms import Transform

Floats = NDArray[np.float64]

_CELLS = 1 << 19  # in a window, on the finest grid
_LEVELS = 4
_WINDOW = 32  # in mean interarrival times; the results hold in its first half
_DAMPING = 30.0  # over one period of the Fourier series, whose aliasing it removes
_ROUNDING = 4e-15
_MOST_WINDOWS = 12  # each is four times as long as the last
_UNKNOWN = "is not available where a law has a heavy tail or no transform, and the other is not rational"


class Grid:
    """Lindley's walk at one step. Entry k of `tails` is the mean of P(X > t) over the cell from k to k + 1."""

    def __init__(self, arrival: Floats, service: Floats, step: float, work: float) -> None:
        """The laws are given by E[min(X, x)] at the grid points, and `work` is the service's true mean."""
        self.step, size = step, len(arrival) - 1
        self.arrival_tails, self.service_tails = np.diff(arrival) / step, np.diff(service) / step
        gaps, self._services = _masses(self.arrival_tails), _masses(self.service_tails)[:-1]
        # With U = X − T: P(U < j) up to j = 0, and then −P(U ≥ j). That is the kernel over 1 − 1/z.
        # The service's tail goes on at its last value, so that the cut makes no jump.
        beyond = np.append(self.service_tails, np.full(size, self.service_tails[-1]))
        rising = -fftconvolve(beyond, gaps[::-1], "valid")[:size]
        falling = fftconvolve(np.append(self.arrival_tails, np.zeros(size)), self._services[::-1], "valid")[:size]
        self._solve(falling, rising, (arrival[-1] - work) / step)

    def _solve(self, falling: Floats, rising: Floats, slack: float) -> None:
        size = len(falling)
        period, places = 4 * size, np.arange(size)
        damping = _DAMPING / period
        # The circle may shrink only so far that the idle time's factor keeps clear of its zeros.
        while damping * period > 1e-3 and falling @ np.expm1(damping * places) > 0.5 * falling.sum():
            damping /= 2
        for _ in range(8):
            fading = np.exp(-damping * places)
            kernel = np.zeros(period)
            kernel[1 : size + 1], kernel[-places] = rising * fading * math.exp(-damping), falling / fading
            values = fft.rfft(kernel)
            angles = np.unwrap(np.angle(values))
            if values[0].real > 0 and abs(angles[-1]) < 1:
                break
            damping /= 4
        else:
            raise PrecisionError("the load is too near 1, or the arrivals' tail too long, for a solution on a grid")
        logarithm = fft.irfft(np.log(np.abs(values)) + 1j * angles, period)
        logarithm[period // 2 :] = 0
        plus = np.exp(fft.rfft(logarithm))
        idle = fft.irfft(values / plus, period)[-places] * fading
        scale = slack / idle.sum()
        self._idle_tails = scale * idle
        self._waits = scale * fft.irfft(1 / plus, period)[: size // 2 + 16] / fading[: size // 2 + 16]

    @derived
    def tails(self, time: Time) -> Floats:
        first = self._idle_tails if time.idle else 1 - _sums(self._waits)
        if not time.served:
            return first
        return self.service_tails[: len(first)] + fftconvolve(first, self._services[: len(first)])[: len(first)]

    def beyond_zero(self, time: Time) -> float:
        """P(X > 0) for the wait or the idle time."""
        return _between_cells(self.tails(time), 0.0)

    @derived
    def smooth_tails(self, time: Time) -> Floats:
        """Without the tasks for which the time is their service alone, whose atoms and kinks are known exactly."""
        tails = self.tails(time)
        return (
            tails - (1 - self.beyond_zero(time._replace(served=False))) * self.service_tails[: len(tails)] * time.served
        )


def _masses(tails: Floats) -> Floats:
    return -np.diff(tails, prepend=1.0, append=0.0)


def _sums(values: Floats) -> Floats:
    return np.cumsum(values, dtype=np.longdouble).astype(float)


def _between_cells(means: Floats, place: float, derivative: bool = False, offset: int = 0) -> float:
    """The parabola with the means of three cells near a place, or its slope by cell."""
    middle = max(1, int(place) + offset)
    before, own, after = means[middle - 1 : middle + 2]
    x, slope, bend = place - middle - 0.5, (after - before) / 2, after - 2 * own + before
    return float(slope + bend * x if derivative else own + slope * x + bend * (x * x - 1 / 12) / 2)


class Grids(Factors):
    """Every result is Richardson's extrapolation over the grids of one window."""

    bits: float = 48
    unit = sp.S.Zero  # no lattice holds the kinks

    def __init__(self, arrival: Transform, service: Transform) -> None:
        super().__init__(arrival, service)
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
    def _grids(self, window: int) -> list[Grid]:
        """From the finest to the coarsest, and then one with the coarsest step and a window twice as long."""
        step = self._period * _WINDOW * 4**window / _CELLS
        coarsest = 1 << (_LEVELS - 1)
        if (count := math.floor(self._unit() / (step * coarsest))) > 0:
            step = self._unit() / (count * coarsest)

        def means(step: float, cells: int) -> list[Floats]:
            return [side.law.facts.capped_means(step * np.arange(cells + 1)) for side in (self.arrival, self.service)]

        longer, (arrival, service) = means(step * coarsest, 2 * _CELLS // coarsest), means(step, _CELLS)
        grids = [Grid(arrival[:: 1 << k], service[:: 1 << k], step * (1 << k), self._work) for k in range(_LEVELS)]
        return [*grids, Grid(longer[0], longer[1], step * coarsest, self._work)]

    def estimate(self, window: int, read: Callable[[Grid], float], scale: float = 1.0) -> arb:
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

        def series(grid: Grid) -> Jet:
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
            raise PrecisionError(f"the transform outside the right half-plane {_UNKNOWN}")
        rate, decay = complex(point.mid()), float(point.real)
        window = min(self.window_for(30 / decay), 4)
        reach = self._period * _WINDOW * 4**window / 2

        def term(grid: Grid, k: int) -> complex:
            masses = _masses(grid.tails(time))[:-1]
            places = grid.step * np.arange(len(masses))
            return complex(masses @ (np.exp(-rate * places) * (-places) ** k)) / math.factorial(k)

        def ball(k: int) -> acb:
            scale = (1 / decay) ** k
            parts = (
                self.estimate(window, lambda grid, x=x: getattr(term(grid, k), x), scale) for x in ("real", "imag")
            )  # type: ignore[misc]
            cut = math.exp(-decay * reach / 2) * (2 / decay) ** k if k else math.exp(-decay * reach)
            return widened(acb(*parts), arb(cut) + point.rad() * scale * (k + 1) / decay)

        return Jet(map(ball, range(terms)))

    @derived
    def inverse(self, time: Time) -> Inverse:
        return _OnGrids(self, time)

    def weighted_tails(self, time: Time, weights: Weights) -> acb:
        """P(N > n) = (E[min(S, Aₙ₊₁)] − E[min(S, Aₙ)])/E[T], for the sum Aₙ of n interarrival times."""
        if weights.order:
            raise PrecisionError(f"the generating function of the queue's length {_UNKNOWN}")
        count = weights.power
        check_limit("order", count, f"a queue length of {count} on a grid")

        def read(grid: Grid) -> float:
            tails = grid.tails(time)
            size = len(tails)
            weight, power, left = grid.arrival_tails[:size], _masses(grid.arrival_tails)[:size], count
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

        def walk(grid: Grid) -> list[float]:
            waits = _masses(grid.tails(WAITING))[:-1]
            size, gaps = len(waits), _masses(grid.arrival_tails)
            services = _masses(grid.service_tails)[:size]
            centred = services * (grid.step * np.arange(size) - self._period)
            state = fftconvolve(waits, centred)[:size] + (self._period - self._work) * services
            idle_after = grid.step * _sums(grid.arrival_tails[::-1])[::-1][:size]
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
        raise PrecisionError(f"the joint transform of two interdeparture times {_UNKNOWN}")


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
        first = self._grids.window_for(at)

        def smooth(grid: Grid, offset: int = 0) -> float:
            value = _between_cells(grid.smooth_tails(self._time), at / grid.step, derivative, offset)
            return -value / grid.step if derivative else value

        def compute(window: int) -> list[arb]:
            window = min(first + window, _MOST_WINDOWS)
            finest = self._grids._grids(window)[0]
            value = self._grids.estimate(window, smooth, 1 / finest.step if derivative else 1.0)
            if self._may_jump():  # every grid would show the middle of a jump
                value = widened(value, arb(smooth(finest, 6) - smooth(finest, -6)))
            return [value]

        value = self._grids._best(compute)[0].real if self._has_long_gaps() else compute(0)[0]
        if self._time.served:
            value += self._grids.atom(self._time) * self._service.value(query, time)
        return value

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
