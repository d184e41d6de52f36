"""Queries that take one point or an array of them. NumPy is loaded only when an array is asked for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp

from symq.numeric.exact import exact, is_sequence, require_few_enough


def pointwise(
    evaluate: Callable[[list[sp.Expr]], list[Any]], points: Any, name: str, dps: Any, *, real: bool = True
) -> Any:
    """Apply `evaluate` to the exact points, and return its values in the shape that the points came in."""
    if not is_sequence(points):
        return evaluate([exact(points, name, infinite=True, real=real)])[0]
    require_few_enough(points, name)
    import numpy as np

    # An array keeps its own type, since a float32 has a different shortest decimal from its float64 value.
    given = np.asarray(points) if hasattr(points, "dtype") else np.array(points, dtype=object)
    values = evaluate([exact(x, f"{name}[{i}]", infinite=True, real=real) for i, x in enumerate(given.flat)])
    return np.array(values, dtype=None if dps is None else object).reshape(given.shape)
