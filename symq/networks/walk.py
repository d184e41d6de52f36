"""First passage in the simple random walk."""

from __future__ import annotations

from flint import acb, arb


def descent(up: arb, down: arb, s: acb) -> acb:
    """The transform of the time to fall one level: the smaller root of up·r² − (s + up + down)·r + down = 0.

    The two square roots keep the cut on the segment between the branch points.
    """
    total, gap = s + up + down, 2 * (up * down).sqrt()
    return 2 * down / (total + (total - gap).sqrt() * (total + gap).sqrt())
