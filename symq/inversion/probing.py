"""The region of a transform that is known only by its values. Every probe is relative to 1/t.

Chebyshev series along three rays show the octaves near which something is singular. Cauchy's theorem on a rectangle
then tells whether it lies right of the line. Both can miss a singularity that is very faint or very far out.
"""

from __future__ import annotations

import functools
import itertools

from flint import acb, arb

from symq.algebra.parametric import derived
from symq.errors import PrecisionError
from symq.inversion.contour import Region
from symq.inversion.rules import Transform
from symq.numeric.balls import magnitude, power_of_two
from symq.numeric.precision import Unresolved, working_precision

_BITS = 192
_FIRST, _LAST = 2, 36  # octaves above 1/t; the rule itself sees what is nearer
_SAMPLES = 20
_KINK_OCTAVES = 8
_PANELS = 400  # that one side of a rectangle may take
_FAINTEST = 1e-22  # the share of an integral that a singularity must have to be seen


class Probe:
    """With `is_law` nothing right of the imaginary axis is singular, and only the frequency is looked for."""

    def __init__(self, function: Transform, *, is_law: bool = False) -> None:
        self._function, self._is_law = function, is_law

    def region(self, time: arb) -> Region:
        return self._region(-int(magnitude(time)))

    @derived
    def _region(self, unit: int) -> Region:
        octaves = range(unit + _LAST, unit + _FIRST - 1, -1)
        with working_precision(_BITS):
            top = self._reach(octaves, 2)
            frequency = arb(0) if top is None else power_of_two(top + 1)
            others = [] if self._is_law else [x for turn in (0, 1) if (x := self._reach(octaves, turn)) is not None]
            if self._is_law or (top is None and not others):
                return Region(arb(0), frequency)
            reach = power_of_two(max([*others, *([] if top is None else [top])]) + 2)
            abscissa = self._abscissa(power_of_two(unit + 3), reach)
            return Region(abscissa, frequency if abscissa.is_zero() else reach)

    def _reach(self, octaves: range, eighths: int) -> int | None:
        """The highest rough octave of a ray. Endless roughness comes from a delay, and counts from its start."""
        top = next((octave for octave in octaves if self._is_rough(octave, eighths)), None)
        if top is None:
            return None
        bottom = top
        while bottom - 2 in octaves and any(self._is_rough(bottom - k, eighths) for k in (1, 2)):
            bottom -= 1
        return bottom if top - bottom >= _KINK_OCTAVES else top

    @derived
    def _is_rough(self, octave: int, eighths: int) -> bool:
        nodes, last_rows = _chebyshev()

        def is_rough(values: list[acb], scale: arb) -> bool:
            last = (sum((c * v for c, v in zip(row, values, strict=True)), start=acb(0)) for row in last_rows)
            return any(abs(coefficient) > 1e-10 * scale for coefficient in last)

        # Hugging the axis keeps a far delay from fading before it is seen.
        direction = acb(power_of_two(-48), 1) if eighths == 2 else acb(1, eighths)
        try:
            values = [self._function((direction * node * power_of_two(octave)).mid()) for node in nodes]
        except (Unresolved, ZeroDivisionError, OverflowError):
            return False
        # A zero makes only the logarithm rough, and a steep power or an exponential only the function.
        logarithms = [acb(abs(value).log()) for value in values]
        size = max(arb(1), *(abs(x).upper() * power_of_two(-10) for x in logarithms))
        return is_rough(values, max(value.abs_upper() for value in values)) and is_rough(logarithms, size)

    def _abscissa(self, resolution: arb, reach: arb) -> arb:
        """By bisection on the left side of a rectangle that holds no singularity."""
        if self._is_clear(resolution, reach):
            return arb(0)
        low, high = resolution, reach / 2
        if not self._is_clear(high, reach):
            raise PrecisionError(
                "the function is not analytic far into the right half-plane, so it is no Laplace transform as it "
                "stands; a principal branch may be cut there. Give it as a SymPy expression if you can"
            )
        for _ in range(16):
            if not high - low > resolution:
                break
            middle = ((low * high).sqrt() if high > 4 * low else (low + high) / 2).mid()
            low, high = (low, middle) if self._is_clear(middle, reach) else (middle, high)
        return high

    def _is_clear(self, left: arb, reach: arb) -> bool:
        """Cauchy's theorem. The weight makes poles of every order count, and symmetry leaves half of the boundary."""
        corners = acb(reach), acb(reach, reach), acb(left, reach), acb(left)
        total, size = acb(0), arb(0)
        for start, end in itertools.pairwise(corners):
            waiting = [(start, end, self._panel(start, end, left))]
            for _ in range(_PANELS):
                a, b, (whole, _) = waiting.pop()
                middle = ((a + b) / 2).mid()
                first, second = self._panel(a, middle, left), self._panel(middle, b, left)
                if abs(first[0] + second[0] - whole) < _FAINTEST * (size + first[1] + second[1]) / 64:
                    total, size = total + first[0] + second[0], size + first[1] + second[1]
                elif not (first[1] + second[1]).is_zero():
                    waiting += [(a, middle, first), (middle, b, second)]
                if not waiting:
                    break
            else:
                return False
        return not abs(total.imag) > _FAINTEST * size

    def _panel(self, start: acb, end: acb, left: arb) -> tuple[acb, arb]:
        """Gauss's rule for the integral, and for that of the modulus."""
        half, points = (end - start) / 2, _gauss()
        try:
            nodes = [(start + half * (1 + node)).mid() for node, _ in points]
            terms = [self._function(x).mid() * w * half / (x + left) for x, (_, w) in zip(nodes, points, strict=True)]
        except (Unresolved, ZeroDivisionError, OverflowError):
            return acb("nan"), arb("nan")
        return sum(terms, start=acb(0)), sum((abs(term) for term in terms), start=arb(0))


@functools.cache
def _chebyshev() -> tuple[list[arb], list[list[arb]]]:
    """The nodes on [1, 2], and the rows that give the last two coefficients."""
    angles = [arb(2 * j + 1) / (2 * _SAMPLES) for j in range(_SAMPLES)]
    last_rows = [[(k * angle).cos_pi() for angle in angles] for k in (_SAMPLES - 2, _SAMPLES - 1)]
    return [(3 + angle.cos_pi()) / 2 for angle in angles], last_rows


@functools.cache
def _gauss() -> list[tuple[arb, arb]]:
    return [arb.legendre_p_root(_SAMPLES, k, weight=True) for k in range(_SAMPLES)]
