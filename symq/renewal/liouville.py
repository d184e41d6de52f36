"""Theorems 1 and 2 of Bertsimas and Nakazato, which are one argument. It runs on formulas, balls and series alike.

Let one side be rational, r = top/bottom, and let g be the other. Cleared of its denominator, the kernel 1 − r(−s)g(s)
has as many roots in the right half-plane as r has poles. Dividing them out leaves a cofactor that is analytic and has
no zero there. So the kernel is cofactor(s)·ratio(−s), where ratio(s) is the product over the roots at −s, divided by
bottom(s). By Liouville's theorem, the factor on the side of the service is a constant over Φ, and that on the side of
the arrivals is 1 − Ψ over the same constant. Φ(0) = 1 gives the constant.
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
