"""Theorems 1 and 2 of Bertsimas and Nakazato on balls and series. `symbolic/theorems.py` derives them.

Digits need this second form, since each factor must be computed so that it stays finite at the roots that it divides
out. The kernel is cofactor(s)·ratio(−s), where the ratio holds the rational transform's poles and as many roots. The
factor on the side of the service is a constant over Φ, and that on the side of the arrivals is 1 − Ψ over the same
constant.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Split:
    """`cofactor` and `ratio` are functions of wherever Φ and Ψ are wanted.

    `of_arrivals` says that α is the rational side. `scale` is the value at 0 of the factor on the side of the service.
    It may be 0/0 as written, so it is given apart.
    """

    cofactor: Callable[..., Any]
    ratio: Callable[..., Any]
    scale: Any
    of_arrivals: bool

    def waiting(self, *at: Any) -> Any:
        """Φ."""
        return 1 / (self.cofactor if self.of_arrivals else self.ratio)(*at) * self.scale

    def idle(self, *at: Any) -> Any:
        """Ψ."""
        return 1 - (self.ratio if self.of_arrivals else self.cofactor)(*at) * self.scale
