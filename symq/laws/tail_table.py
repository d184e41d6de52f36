"""The integral of a law's tail in floats, at many times at once. This module loads NumPy, so it is imported late."""

from __future__ import annotations

import itertools

import numpy as np
import sympy as sp
from numpy.polynomial import Chebyshev
from numpy.typing import NDArray

from symq.algebra.evaluate import as_float
from symq.errors import PrecisionError
from symq.laws.facts import TimeFacts
from symq.numeric.precision import working_precision

Times = NDArray[np.float64]

_DEGREE = 20
_ROUNDING = 4e-15
_MOST_PANELS = 4000


class TailTable:
    """Chebyshev series of P(X > t) on panels, which are halved until each fits.

    With `from_density` the density is fitted and integrated, for a law with no atom whose tail is slow to find.
    """

    def __init__(self, law: TimeFacts, *, from_density: bool = False) -> None:
        self._law, self._from_density = law, from_density
        with working_precision(128):
            self._mean = float(law.moment(1))
        self._end, self._total, self._tail = 0.0, 0.0, 1.0
        self._panels: list[tuple[float, Chebyshev]] = []  # each one's end, and the integral from 0

    def integral(self, times: Times) -> Times:
        """E[min(X, x)] at rising times."""
        self._extend(float(times[-1]))
        found, first = np.zeros(len(times)), 0
        for end, series in self._panels:
            last = int(np.searchsorted(times, end, side="right"))
            found[first:last], first = series(times[first:last]), last
        return found

    def _extend(self, until: float) -> None:
        if until <= self._end:
            return
        with working_precision(128):
            atoms = [place for place, _ in self._law.atoms(sp.Rational(until))]
            kinks = [as_float(x) for x in (*self._law.support(), *self._law.kinks(), *atoms) if x.is_finite]
        octaves = [self._mean * 2.0**k for k in range(-2, 64)]
        cuts = sorted({self._end, until, *(x for x in (*kinks, *octaves) if self._end < x < until)})
        waiting = list(itertools.pairwise(cuts))[::-1]
        while waiting:
            start, end = waiting.pop()
            if len(self._panels) > _MOST_PANELS or not start < (start + end) / 2 < end:
                raise PrecisionError("the law's tail has too many steps or kinks to be put on a grid")
            if (series := self._fitted(start, end)) is None:
                waiting += [((start + end) / 2, end), (start, (start + end) / 2)]
                continue
            if self._from_density:
                series = (-series).integ(lbnd=start, k=self._tail)
                self._tail = float(series(end))
            series = series.trim(1e-17 * abs(series.coef[0])).integ(lbnd=start, k=self._total)
            self._panels.append((end, series))
            self._end, self._total = end, float(series(end))

    def _fitted(self, start: float, end: float) -> Chebyshev | None:
        noise = [0.0]

        def tails(times: Times) -> Times:
            with working_precision(128):
                balls = self._law.values("pdf" if self._from_density else "sf", [sp.Rational(time) for time in times])
                noise.extend(float(ball.rad()) for ball in balls)
                return np.array([float(ball) for ball in balls])

        series = Chebyshev.interpolate(tails, _DEGREE, [start, end])
        unit = 1 if self._from_density else self._mean
        if not max(noise) < 1e-11 * max(1, abs(series.coef[0])):
            raise PrecisionError("the law's tail is known to too few digits to be put on a grid")
        miss = np.abs(series.coef[-3:]).max()
        fits = miss <= _ROUNDING * abs(series.coef[0]) + max(noise) or miss * (end - start) < 1e-17 * unit
        return series if fits else None
