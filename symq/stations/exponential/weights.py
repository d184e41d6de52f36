"""The stationary weights of the M/M/c family in balls. Only the terms near the peak of a sum are visited."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, replace

from flint import acb, arb, ctx

from symq.laws.discrete import raw_moment
from symq.numeric.balls import power_of_two, widened
from symq.numeric.limits import check_limit

_ALL_TERMS = 200  # a sum this short is never cut
_FAR = 2**62


@dataclass(frozen=True)
class LengthWeights:
    """w(n) = ∏ birth(k − 1)/death(k). `servers` and `top`, the greatest length, are ints or infinite.

    The ratio of successive weights never rises, so a geometric series bounds what a sum leaves out on either side.
    """

    arrival: arb
    service: arb
    impatience: arb
    servers: int | float
    top: int | float
    population: int | None

    def birth(self, length: int) -> arb:
        return self.arrival if self.population is None else self.arrival * (self.population - length)

    def death(self, length: int) -> arb:
        if length <= self.servers:
            return self.service * length
        return self.service * self.servers + self.impatience * (length - self.servers)

    def ratio(self, length: int) -> arb:
        return self.birth(length) / self.death(length + 1)

    def __call__(self, length: int) -> arb:
        if length > self.top:
            return arb(0)
        busy = int(min(length, self.servers))
        log = length * self.arrival.log() - busy * self.service.log() - arb(busy + 1).lgamma()
        if self.population is not None:
            log += arb(self.population + 1).lgamma() - arb(self.population - length + 1).lgamma()
        if (waiting := length - busy) and self.impatience.is_zero():
            log -= waiting * (busy * self.service).log()
        elif waiting:
            first = busy * self.service / self.impatience + 1
            log -= waiting * self.impatience.log() + (first + waiting).lgamma() - first.lgamma()
        return log.exp()

    def tilted(self, factor: arb) -> LengthWeights:
        """Those of w(n)·factorⁿ."""
        return replace(self, arrival=self.arrival * factor)

    def has_geometric_tail(self) -> bool:
        return self.top == math.inf and self.servers < math.inf and self.impatience.is_zero()

    def terms(self, low: int, high: float, power: int = 0, origin: int = 0) -> tuple[int, list[arb], arb]:
        """The first length that counts in Σ (n − origin)^power·w(n), the weights from it, and a bound on the rest."""
        high = min(high, self.top)
        if low > high:
            return low, [], arb(0)
        span = range(low, int(min(high, _FAR)))
        peak = low + bisect.bisect_left(span, True, key=lambda length: not self.ratio(length) > 1)
        largest, rest = self(peak), arb(0)
        small = largest * power_of_two(-ctx.prec) if high - low > _ALL_TERMS else arb(0)
        above, length = [largest], peak
        while length < high:
            ratio = self.ratio(length)
            if above[-1] < small:
                size = arb(length - origin) ** power
                growth = ratio * arb(length + 1 - origin) ** power / size
                if growth < 1:
                    rest += above[-1] * size * growth / (1 - growth)
                    break
                check_limit("terms", len(above), f"a sum of over {len(above) - 1} terms")
            elif not len(above) % 4096:
                check_limit("terms", len(above), f"a sum of over {len(above) - 1} terms")
            above.append(above[-1] * ratio)
            length += 1
        below, length = [largest], peak
        while length > low:
            if below[-1] < small:
                rest += below[-1] * (length - low) * (length - origin) ** power
                break
            if not len(below) % 4096:
                check_limit("terms", len(below), f"a sum of over {len(below) - 1} terms")
            length -= 1
            below.append(below[-1] / self.ratio(length))
        return length, below[:0:-1] + above, rest

    def total(self, low: int = 0, high: float = math.inf, power: int = 0, origin: int = 0) -> arb:
        """Σ (n − origin)^power·w(n) from `low` to `high`, where origin ≤ low."""
        late = arb(0)
        if high == math.inf and self.has_geometric_tail():
            start = max(low, int(self.servers))
            ratio, high = self.ratio(start), start - 1
            factorial = [math.factorial(k) * (ratio / (1 - ratio)) ** k for k in range(power + 1)]
            for k in range(power + 1):
                late += math.comb(power, k) * (start - origin) ** (power - k) * raw_moment(factorial[: k + 1])
            late *= self(start) / (1 - ratio)
        first, weights, rest = self.terms(low, high, power, origin)
        if power:
            weights = [weight * (length - origin) ** power for length, weight in enumerate(weights, first)]
        return widened(sum(weights, start=late), rest)

    def marked(self, point: acb, low: int) -> acb:
        """Σ w(n)·pointⁿ from `low` on, continued analytically."""
        late, high = acb(0), math.inf
        if self.has_geometric_tail():
            start = max(low, int(self.servers))
            late, high = self(start) * point**start / (1 - self.ratio(start) * point), start - 1
        size = point.abs_upper()
        first, weights, rest = self.tilted(size).terms(low, high)
        turn = point / size
        return widened(sum((weight * turn**length for length, weight in enumerate(weights, first)), start=late), rest)
