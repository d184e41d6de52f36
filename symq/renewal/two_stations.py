"""The second of two phase-type stations in series, without the assumption that its arrivals are independent.

The first station, cut at a level, is a Markovian arrival process, which makes the second a QBD queue. The top level
stands for all higher ones, and is left at the rates that keep the first station's own law exact. The error falls
geometrically with the cut. The matrices are large, so they are extended floats, and successive cuts give
an estimate of the error.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived, per_precision
from symq.errors import PrecisionError
from symq.inversion.uniformised import Uniformised
from symq.laws.phases import Phases
from symq.numeric.balls import widened
from symq.numeric.estimates import note_estimate
from symq.numeric.extended import Extended, as_ball, inverse, product, row_solver
from symq.numeric.limits import check_limit, limit
from symq.numeric.matrices import Matrix
from symq.numeric.matrices_solvers import Doubling, halved
from symq.numeric.progress import progress
from symq.renewal.solvers.lattice_laws import to_float

_NEGLIGIBLE = 1e-60  # entries below this are dropped, since numbers near underflow slow a product down
_MOST_HALVINGS = 60
_ROWS_A_PHASE = 2  # so many times the limit `phases`, which is meant for matrices in balls


def _balanced(rates: Matrix, *others: Matrix) -> Extended:
    """The diagonal is set so that the rows sum to 0 with the others'. Left to rounding, mass would leak away."""
    off = rates - np.diag(rates.diagonal())
    return off - np.diag(sum(part.sum(axis=1) for part in (off, *others)))


def _without_dust(matrix: Matrix) -> Matrix:
    return np.where(abs(matrix) < _NEGLIGIBLE, 0, matrix)


def _stationary(generator: Matrix) -> Extended:
    """The stationary law in proportion. Rare phases weigh much in a mean, so each must keep its own relative accuracy.

    That takes an M-matrix, which is what remains when the weight of a likely phase is fixed.
    """
    leaving = -_balanced(generator)
    rough = leaving.astype(float)
    likely = np.linalg.solve(rough.T + (abs(rough).max() or 1.0), np.ones(len(rough))).argmax()
    others = np.arange(len(rough)) != likely
    weights = row_solver(leaving[others][:, others])(-leaving[likely, others]) if others.any() else leaving[0, others]
    return np.insert(weights, likely, 1)


class CutStation:
    """MAP/PH/1, for arrivals at the rates `arriving` and other moves at the rates `silent`.

    The service rests in its first phase while the queue is empty. P(N = n) is empty·ratioⁿ·1.
    """

    def __init__(self, silent: Extended, arriving: Extended, service: tuple[Extended, Extended]) -> None:
        own, outer = np.eye(len(service[0])), np.eye(len(silent))
        self.idle, self.up = np.kron(silent, own), np.kron(arriving, own)
        self.serving, self.down = np.kron(outer, service[0]), np.kron(outer, service[1])
        local = _balanced(self.idle + self.serving, self.up, self.down)
        self.ratio = self._ratio(local)
        self._returning = product(self.ratio, self.down)
        self._over_levels = row_solver(np.eye(len(local)) - self.ratio)
        weights = _stationary(self.idle + self._returning)
        self.empty = weights / self._over_levels(weights).sum()

    def _ratio(self, local: Extended) -> Extended:
        """R, by cyclic reduction in double precision and one step of Newton's method."""
        rises, watched, falls = up, level, down = [x.astype(float) for x in (self.up, local, self.down)]
        for _ in range(_MOST_HALVINGS):
            up, level, down, returning = halved(up, _balanced(level, up, down), down)
            watched = watched + returning
            up, level, down = map(_without_dust, (up, level, down))
            if up.sum(axis=1).max() < 1e-19 * down.sum(axis=1).max():
                break
        else:
            raise PrecisionError("a station is too near its capacity for double precision")
        times = _without_dust(np.linalg.inv(-_balanced(watched, falls)))
        ratio = rises @ times
        miss = self.up + product(ratio, local + product(ratio, self.down))
        return ratio.astype(np.longdouble) + Doubling(ratio, falls @ times)(miss.astype(float) @ times)

    def departures(self, cut: int) -> tuple[Extended, Extended]:
        """The station as the arrivals of the next."""
        top = self.empty @ np.linalg.matrix_power(self.ratio, cut)
        beyond = self._over_levels(top)
        is_last = np.clip(np.divide(top, beyond, out=np.ones_like(top), where=beyond > 1e-12 * beyond.max()), 0, 1)
        size, levels = len(top), cut + 1
        silent = np.kron(np.eye(levels), self.idle + self.serving) + np.kron(np.eye(levels, k=1), self.up)
        leaving = np.kron(np.eye(levels, k=-1), self.down)
        silent[:size, :size] = self.idle
        silent[-size:, -size:] += self.up
        leaving[-size:, -2 * size : -size] *= is_last[:, None]
        leaving[-size:, -size:] = self.down * (1 - is_last[:, None])
        return silent, leaving

    @derived
    def time(self, served: bool) -> TimeAtStation:
        """The wait or the sojourn, by relation (78) of Horváth (2016)."""
        after = product(inverse(-_balanced(self.idle + self.serving + self._returning, self.down)), self.up)
        first = self.empty @ self.up / (self._over_levels(self.empty) @ self.up).sum()
        start, atom = (first, 0.0) if served else (first @ after, first.sum())
        beyond = row_solver(np.eye(len(after)) - after)(start)
        return TimeAtStation(atom, start, beyond, self.serving + product(after, self.down), self.down.sum(axis=1))

    def length_tail(self, count: int, *, exactly: bool = False) -> arb:
        """P(N > count), or P(N = count). The scale is a ball, so that a far tail does not underflow."""
        row, scale = self.empty, arb(1)
        for _ in range(count + (not exactly)):
            row, scale = row @ self.ratio / row.sum(), scale * as_ball(row.sum())
        return scale * as_ball((row if exactly else self._over_levels(row)).sum())

    @derived
    def factorial_moment(self, order: int) -> arb:
        row = self._over_levels(self.empty)
        for k in range(1, order + 1):
            row = self._over_levels(k * row @ self.ratio)
        return as_ball(row.sum())

    def pgf(self, point: acb) -> acb:
        return as_ball(row_solver(np.eye(len(self.ratio)) - to_float(point) * self.ratio)(self.empty).sum())


class TimeAtStation:
    """An `atom` at 0, the density start·e^(matrix·t)·closing, and the tail beyond·e^(matrix·t)·1."""

    def __init__(self, atom: float, start: Extended, beyond: Extended, matrix: Extended, closing: Extended) -> None:
        self._atom, self._rows, self._matrix, self._closing = atom, np.array([beyond, start]), matrix, closing

    def moment(self, order: int) -> arb:
        row, solve = self._rows[0], row_solver(-self._matrix)
        for k in range(1, order + 1):
            row = k * solve(row)
        return as_ball(row.sum())

    def transform(self, point: acb) -> acb:
        solve = row_solver(to_float(point) * np.eye(len(self._matrix)) - self._matrix)
        return as_ball(self._atom + solve(self._rows[1]) @ self._closing)

    @per_precision
    def inverse(self) -> Uniformised:
        rate = 1.03125 * float(abs(self._matrix.diagonal()).max())
        step = np.eye(len(self._matrix)) + self._matrix / rate

        def tick(state: Any) -> tuple[arb, arb, Any]:
            rows, scale = state  # the scale is a ball, so that a far tail does not underflow
            size = rows[0].sum()
            left = scale * as_ball(size)
            return left, scale * as_ball(rows[1] @ self._closing), (rows @ step / size, left)

        return Uniformised(arb(rate), (self._rows, arb(1)), tick)


class TwoStations:
    """The core of a `SecondStation`. Times are in units of the mean interarrival time, which is `unit`."""

    def __init__(self, forms: Sequence[Phases], unit: sp.Expr) -> None:
        self._forms, self.unit = forms, unit

    def _rates(self, which: int) -> tuple[Extended, Extended]:
        """A law's moves between its phases, and its rates of ending and starting afresh."""
        form = self._forms[which]
        within, afresh = (
            np.array([[to_float(real_ball(rate * self.unit)) for rate in row] for row in matrix.tolist()])
            for matrix in (form.generator, form.exits() * sp.Matrix([form.initial]))
        )
        return within, afresh

    @derived
    def _cuts(self) -> list[CutStation]:
        """The second station under the last three cuts, which grow until its mean length has settled."""
        first, service = CutStation(*self._rates(0), self._rates(1)), self._rates(2)
        decay = abs(np.linalg.eigvals(first.ratio.astype(float))).max()
        size, most = len(first.ratio) * len(service[0]), _ROWS_A_PHASE * limit("phases")
        step = max(2, math.ceil(math.log(0.003) / math.log(max(decay, 1e-3))))
        check_limit(
            "phases", -(-size * (3 * step + 1) // _ROWS_A_PHASE), f"the first station, cut at {3 * step} tasks,"
        )
        found: list[CutStation] = []
        for cut in progress(range(step, most // size, step), "solving the second station"):
            found = [*found[-2:], CutStation(*first.departures(cut), service)]
            means = [station.factorial_moment(1) for station in found]
            if len(found) == 3 and _left_to_go(*means) < means[-1] * _rounding(found[-1]):
                break
        return found

    def estimate(self, value: Callable[[CutStation], Any]) -> Any:
        """A ball around the value under the highest cut."""
        note_estimate("a first station cut at three levels")
        *coarser, fine = map(value, self._cuts())
        depth = abs(abs(fine).log()) / 8 if abs(fine) > 0 else 0  # a far tail magnifies the error in its rate of decay
        return widened(fine, _left_to_go(*coarser, fine) + _rounding(self._cuts()[-1]) * (1 + depth) * abs(fine))


def _left_to_go(*values: Any) -> arb:
    """Four times the error of the last of three values that converge geometrically, and no less than a thousandth of
    its last move. If they do not yet converge fast, it is four times both moves."""
    before, last = (abs(later.mid() - earlier.mid()) for earlier, later in itertools.pairwise(values))
    return last * (4 * last / before).max(arb(0.001)) if 4 * last < before else 4 * (before + last)


def _rounding(station: CutStation) -> arb:
    """The relative error that all cuts may share. It is about three times the scatter between high cuts."""
    return float(np.finfo(np.longdouble).eps) * (96 + 8 * station.factorial_moment(1))
