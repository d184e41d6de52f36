"""The types that users give and get, for the public signatures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, SupportsFloat, TypeAlias

if TYPE_CHECKING:
    import sympy as sp
    from numpy.typing import NDArray


class RatesBySize(Protocol):
    """Another model's rates, such as `queue.arrivals`."""

    def rate(self, size: int) -> sp.Expr: ...


Number: TypeAlias = "SupportsFloat | complex | str"
"""An int, a float, a Fraction, a Decimal, an mpf, text such as "1/3", a SymPy expression or a Formula."""
Vector: TypeAlias = "Iterable[Number]"
Numbers: TypeAlias = "Number | Iterable[Numbers]"
"""A number, or a list or an array of any shape."""
Table: TypeAlias = "Iterable[Iterable[Number]] | sp.MatrixBase"
"""A matrix, by its rows."""
BySize: TypeAlias = "Number | Iterable[Number] | Mapping[int, Number] | RatesBySize"
"""Rates by batch size: one number, a list, a dict, or a generating function in `sq.z`."""

Scalar: TypeAlias = "float | sp.Float"
"""A float, or with `dps` a `sympy.Float` of that many digits."""
Scalars: TypeAlias = "float | complex | sp.Float | NDArray[Any]"
"""A `Scalar` for one point, and an array of them for several."""
