"""Laying out a diagram's arrows and their labels, so that they keep clear of the states and of each other.

Points are complex numbers, and neighbouring states are 1 apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

RADIUS = 0.2  # of a state
_BENDS = (
    0.16,
    0.24,
    0.32,
    0.4,
    0.5,
    0.6,
    -0.16,
    -0.24,
    -0.32,
    -0.4,
    -0.5,
    0.06,
)  # to the left, in lengths of the arrow
_ALONG = np.linspace(0, 1, 61)
_LABEL_AT = (30, 26, 34, 22, 38, 18, 42, 14, 10)  # places among those, the best first
_LINE = 0.16  # the height of a label


class Arrow(NamedTuple):
    """A parabola from `start` to `end`, with the middle of its label."""

    start: complex
    end: complex
    bend: float
    label: complex = 0j

    @property
    def control(self) -> complex:
        return (self.start + self.end) / 2 + 1j * self.bend * (self.end - self.start)

    def points(self) -> NDArray[np.complex128]:
        return (1 - _ALONG) ** 2 * self.start + 2 * _ALONG * (1 - _ALONG) * self.control + _ALONG**2 * self.end


def laid_out(
    states: Sequence[complex], ends: Sequence[tuple[complex, complex]], widths: Sequence[float]
) -> list[Arrow]:
    """An arrow for each pair of ends, whose label has that width. The short ones choose first."""
    order = sorted(range(len(ends)), key=lambda i: abs(ends[i][1] - ends[i][0]))
    arrows: dict[int, Arrow] = {}
    for i in order:
        others = np.array([x for x in states if x not in ends[i]])
        back = next((x.bend for x in arrows.values() if (x.end, x.start) == ends[i]), None)
        # A lone short arrow is straight, and an arrow never runs along the one that comes back.
        lone = ends[i][::-1] not in ends and abs(ends[i][1] - ends[i][0]) < 1.5
        choices = (Arrow(*ends[i], bend) for bend in (*[0.0] * lone, *_BENDS) if back is None or abs(bend + back) > 0.1)
        arrows[i] = max(choices, key=lambda x, to=others: abs(x.points()[:, None] - to).min(initial=RADIUS + 0.13))  # type: ignore[misc]
    lines = np.array([x for arrow in arrows.values() for x in arrow.points()])
    taken = [(x, 2 * RADIUS, 2 * RADIUS) for x in states]
    for i in order:
        label = _label(arrows[i], widths[i], lines, np.array(taken))
        arrows[i] = arrows[i]._replace(label=label)
        taken.append((label, widths[i], _LINE))
    return [arrows[i] for i in range(len(ends))]


def _label(arrow: Arrow, width: float, lines: NDArray[np.complex128], taken: NDArray[np.complex128]) -> complex:
    """The place beside the arrow that covers least. `taken` has the middle, the width and the height of each box."""
    points, places = arrow.points(), []
    for side in (1j, -1j) if arrow.bend >= 0 else (-1j, 1j):
        for k in _LABEL_AT:
            normal = side * (points[k + 1] - points[k - 1]) / abs(points[k + 1] - points[k - 1])
            places.append(points[k] + normal * (0.03 + (abs(normal.real) * width + abs(normal.imag) * _LINE) / 2))

    def covered(place: complex) -> int:
        near, boxes = lines - place, taken[:, 0] - place
        crossing = (abs(near.real) < width / 2 + 0.02) & (abs(near.imag) < _LINE / 2 + 0.02)
        meeting = (2 * abs(boxes.real) < width + taken[:, 1].real) & (2 * abs(boxes.imag) < _LINE + taken[:, 2].real)
        return int(crossing.sum() + 10 * meeting.sum())

    return complex(min(places, key=covered))
