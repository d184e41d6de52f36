"""The last resort for the distribution of a time that is built from kinked laws with no usable transform.

Its atoms come from the lattice that holds them all. The rest is extrapolated from four grids, which give its error.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
import sympy as sp
from flint import arb, ctx

from symq.algebra.definitions import whole_part
from symq.algebra.evaluate import as_float
from symq.algebra.parametric import derived
from symq.errors import PrecisionError
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.lattice import common_step
from symq.laws.cells import Cells, Floats, between_cells, running_sums
from symq.laws.facts import TimeFacts
from symq.numeric.balls import midpoint
from symq.numeric.estimates import note_estimate
from symq.numeric.precision import working_precision

_POINTS, _QUADRATIC_POINTS, _FEW_POINTS = 1 << 16, 1 << 14, 1 << 11  # on the finest grid
_MOST_ATOMS = 1 << 15
_SHORTEST = 1 / 64  # window, in means of a part; on a shorter one, rounding would swamp a density
_COARSEST = 8  # in steps of the finest grid
_STENCIL = 4  # cells between two kinks, which a value and its error are read from
_ROUNDING = 2e-13  # of the atoms
_ROUNDING_A_CELL = 1e-15  # of the rest, whose masses are differences


class OnCells(Inverse):
    def __init__(self, law: TimeFacts) -> None:
        self._law = law
        with working_precision(128):
            law.on_cells(trial := Cells(sp.S.One, 4, only_atoms=True))
            self._parts, self._is_quadratic = trial.laws, trial.is_quadratic
            means = [x for part in self._parts if (x := part.moment(1)).is_finite() and x > 0]
            self._scale = midpoint(arb(float(min(means, default=1))))

    def _window(self, time: sp.Expr) -> int:
        return math.ceil(math.log2(max(1.1 * as_float(time / self._scale), _SHORTEST)))

    def _end(self, window: int) -> sp.Expr:
        return self._scale * sp.Integer(2) ** window

    @derived
    def _unit(self, window: int, *, of_atoms: bool) -> sp.Expr | None:
        """The longest time whose multiples hold all atoms of the parts, or all kinks too. It is oo without any."""
        end = self._end(window)
        places = {place for part in self._parts for place, _ in part.atoms(end)}
        places |= set() if of_atoms else {x for part in self._parts for x in (*part.support(), *part.kinks())}
        inside = [x for x in places if x != 0 and x.is_finite and as_float(x / end) <= 1]
        return common_step(sorted(inside, key=as_float)) if inside else sp.oo

    @derived
    def _atomic(self, window: int) -> tuple[sp.Expr, Floats]:
        """The step of the atoms, and their masses."""
        with working_precision(128):
            end, unit = self._end(window), self._unit(window, of_atoms=True)
            if unit is not None and unit is not sp.oo and (count := whole_part(end / unit) + 1) <= _MOST_ATOMS:
                return unit, self._law.on_cells(Cells(unit, max(2, count), only_atoms=True))
            masses = self._law.on_cells(Cells(end / 1024, 1025, only_atoms=True))
        if masses[1:].sum() > _ROUNDING:
            raise PrecisionError(
                f"this distribution has more than {_MOST_ATOMS} atoms up to the time {as_float(end):.3g}. Round the "
                "measurements to a coarser unit, or use sq.fit_phases; the moments and the transform are known"
            )
        return end, masses[:1]

    @derived
    def _grids(self, window: int, *, is_coarse: bool) -> tuple[sp.Expr | None, list[tuple[sp.Expr, Floats]]]:
        """The unit of the kinks, if a value fits between two. Then each step, and the cdf less its atoms, by cell."""
        count = _FEW_POINTS if is_coarse else _QUADRATIC_POINTS if self._is_quadratic else _POINTS
        step, found = self._end(window) * _COARSEST / count, []
        with working_precision(128):
            unit = self._unit(window, of_atoms=False)
            cells = 0 if unit is None or unit is sp.oo else whole_part(unit / step)
            step = unit / cells if unit and cells else step
            for k in (8, 4, 2, 1):
                size = step / k, count * k // _COARSEST
                if self._unit(window + 1, of_atoms=True) is sp.oo:
                    atoms = self._atomic(window)[1][0]
                else:
                    atoms = running_sums(self._law.on_cells(Cells(*size, only_atoms=True)))
                found.append((size[0], running_sums(self._law.on_cells(Cells(*size))) - atoms))
        return unit if cells >= _STENCIL else None, found

    @derived
    def _has_density(self) -> bool:
        return not self._law.is_discrete()

    def _smooth(self, time: sp.Expr, derivative: bool) -> arb:
        note_estimate("an extrapolation over grids")
        if not self._has_density() or (time == 0 and not derivative):
            return arb(0)
        unit, grids = self._grids(self._window(time), is_coarse=ctx.prec <= 64)

        def read(step: sp.Expr, means: Floats) -> float:
            cell = whole_part(time / step)
            place, offset = cell + min(as_float(time / step - cell), 1 - 1e-9), 0
            if unit is not None:  # the three cells stay between two kinks
                offset = (cell % (unit / step) == 0) - ((cell + 1) % (unit / step) == 0)
            return between_cells(means, place, derivative, offset) / (as_float(step) if derivative else 1)

        values = list(itertools.starmap(read, grids))
        best, second, third = ((4 * fine - coarse) / 3 for fine, coarse in itertools.pairwise(values))
        error = 4 * max(abs(best - second), abs(second - third) / 4)
        step, means = grids[0]
        error += _ROUNDING_A_CELL * len(means) / (as_float(step) if derivative else 1)
        if derivative:  # at a jump of the density that they do not hold, all grids would show the middle
            cell, width = whole_part(time / step), len(means) if unit is None else int(unit / step)
            start = cell - cell % width
            near = means[max(start, cell - 4) : min(start + width, cell + 6)]
            error += 8 * np.abs(np.diff(near, 3)).max() / as_float(step)
        return arb(best, error)

    def density(self, time: sp.Expr) -> arb:
        return self._smooth(time, derivative=True)

    def cumulative(self, time: sp.Expr) -> arb:
        unit, masses = self._atomic(self._window(time))
        atoms = arb(float(masses[: whole_part(time / unit) + 1].sum()), _ROUNDING)
        return atoms + self._smooth(time, derivative=False)

    def atoms(self, until: sp.Expr) -> Atoms:
        """Those that stand out from the rounding."""
        note_estimate("an extrapolation over grids")
        unit, masses = self._atomic(self._window(until))
        seen = np.flatnonzero(masses[: whole_part(until / unit) + 1] > _ROUNDING).tolist()
        return [(k * unit, arb(float(masses[k]), _ROUNDING)) for k in seen]
