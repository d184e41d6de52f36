"""The general factorisation, where the kernel is analytic in a sector beside the imaginary axis, as with a Gamma law.

Cauchy's integral splits log(1 − α(−w)β(w)) into a part that is analytic on the right and one analytic on the left. It
runs along two hyperbolas w = (i·sinh(u + iφ) − 1)·η/2, which pass between the roots −η and 0, and bend left for φ > 0.
With smooth laws one bends each way. If only the service is smooth both bend left, and if only the arrivals are, right.
The trapezoidal rule in u converges geometrically at any load. Its error is estimated, not proved.
"""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp
from flint import acb, acb_poly, arb, ctx

from symq.algebra.evaluate import real_ball
from symq.algebra.jets import Jet, mirror
from symq.algebra.parametric import derived
from symq.errors import PrecisionError
from symq.inversion.inverse import Atoms, Inverse
from symq.numeric.balls import power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.precision import working_precision
from symq.numeric.progress import progress
from symq.renewal.factors import WAITING, Factors, Time, Weights
from symq.renewal.transforms import Transform

MOST_BITS = 448  # the nodes grow as the square of the digits
_MOST_NODES = 60_000
_ANGLES = (0.78, 0.55, 0.39, 0.2, 0.1)
_LOST_BITS = 20
LEFT, RIGHT = 1, -1


class AnalyticSector(NamedTuple):
    """The angles φ within `width` of `tilt`."""

    tilt: float
    width: float

    def inverts(self, time: Time, service: Transform) -> bool:
        """Whether the time has no kink after its least value. A kink makes the transform grow on the left."""
        if self.tilt > 0 if time.idle else self.tilt < 0:
            return False
        if not time.served:
            return True
        far = acb(-1, 16) * (power_of_two(48) / service.mean).mid()
        return bool(abs(service(far, 1)[0] * (far * real_ball(service.law.facts.support()[0])).exp()) < 2)


def sector(factors: Factors) -> AnalyticSector | None:
    """The widest sector in which |α(−w)β(w)| < 1, or None if both laws have kinks."""
    if factors.decay[0].is_zero():
        return None
    half = factors.decay[0].mid() / 2

    def product(point: acb) -> acb:
        """Far out, a transform such as e^(s²)·erfc(s) needs more digits than the point has."""
        value = 1 - factors.kernel(point, 1)[0]
        if value.rad() < power_of_two(-ctx.prec // 2) or not abs(point) > half * power_of_two(24):
            return value
        with working_precision(4 * ctx.prec):
            return 1 - factors.kernel(point.mid(), 1)[0]

    @functools.cache
    def is_small(angle: float) -> bool:
        points = (_on_hyperbola(half, acb(u / 8, angle)) for u in (*range(200), *range(200, 600, 8)))
        products = map(product, points)
        try:  # a law that itself comes from lattices is known only roughly, and on one side
            return all(abs(x) < 1 and x.rad() < power_of_two(-ctx.prec // 2) for x in products)
        except PrecisionError:
            return False

    both = (AnalyticSector(0, angle) for angle in _ANGLES if is_small(angle) and is_small(-angle))
    one = (AnalyticSector(side * x / 2, x / 2) for x in _ANGLES[:-1] for side in (LEFT, RIGHT) if is_small(side * x))
    return next(itertools.chain(both, one), None)


def _on_hyperbola(half: arb, u: acb) -> acb:
    return half * (acb(0, 1) * u.sinh() - 1)


@dataclass(frozen=True)
class _Path:
    """The upper half of a hyperbola: ∫f(w)dw/2πi is Σ weight·f(node), with the same for the conjugates."""

    nodes: list[acb]
    weights: list[acb]

    def integral(self, values: Sequence[acb]) -> arb:
        """For a function that is real on the real axis. Every second node alone has the square root of the error."""
        note_estimate("a numerical factorisation")
        terms = [(weight * value).real for weight, value in zip(self.weights, values, strict=False)]
        total, coarse, size = 2 * sum(terms, start=arb(0)), 4 * sum(terms[::2]), 2 * sum(map(abs, terms), start=arb(0))
        error = (total - coarse).abs_upper() ** 2 / size.mid() if size > 0 else arb(0)
        return widened(total, 4 * error + 4096 * max(term.abs_upper() for term in terms[-8:]))

    def cauchy(self, values: Sequence[acb], point: acb, terms: int) -> Jet:
        """The Taylor series of ∫f(w)/(w − s)dw/2πi."""
        note_estimate("a numerical factorisation")
        sums = [acb(0)] * terms
        for node, weight, value in zip(self.nodes, self.weights, values, strict=False):
            share = weight * value
            for gap, term in ((node - point, share), (node.conjugate() - point, share.conjugate())):
                for k in range(terms):
                    term /= gap
                    sums[k] += term
        return Jet(sums)


class Hyperbolas(Factors):
    """With log K = k₊ + k₋ + const: Φ(s) = exp(k₊(0) − k₊(s)), and 1 − Ψ(−s) = K(s)Φ(s).

    A queue length whose integral cannot follow the path comes from the `lattices`, with fewer digits.
    """

    bits = MOST_BITS

    def __init__(
        self, arrival: Transform, service: Transform, within: AnalyticSector, lattices: Callable[[], Factors]
    ) -> None:
        super().__init__(arrival, service)
        self._bits, self._lattices = ctx.prec - 8, lattices
        self._half, self._tilt, self._angle = self.decay[0].mid() / 2, arb(within.tilt), arb(within.width / 2)
        self._step = arb(math.pi * within.width / (self._bits * math.log(2)))
        self._limit = 1 - arrival.atom * service.atom  # of the kernel K, far out
        self._paths = {side: _Path([], []) for side in (LEFT, RIGHT)}
        self._kernels: dict[int, list[acb]] = {LEFT: [], RIGHT: []}
        for _ in progress(iter(range(_MOST_NODES // 64)), "factorising"):
            self._extend(64)
            if all(abs(xs[-1].mid() - self._limit) < power_of_two(-self._bits) for xs in self._kernels.values()):
                break
        self._logs = {side: [(x / self._limit).log().mid() for x in self._kernels[side]] for side in (LEFT, RIGHT)}
        self._origin = self._plus(acb(0), 1)[0].real
        left_out = sum(abs(logs[-1]) for logs in self._logs.values())
        given = max(x.rad() for kernels in self._kernels.values() for x in kernels)
        self._error = self._defect() + 4096 * left_out + 64 * given + power_of_two(_LOST_BITS - self._bits)

    def _extend(self, count: int) -> None:
        for side, path in self._paths.items():
            for j in range(len(path.nodes), len(path.nodes) + count):
                u = acb(j * self._step, self._tilt + side * self._angle)
                path.nodes.append(_on_hyperbola(self._half, u))
                path.weights.append(self._half * u.cosh() * self._step / (arb.pi() * (2 if j else 4)))
                self._kernels[side].append(self.kernel(path.nodes[-1], 1)[0])

    def _plus(self, point: acb, terms: int) -> Jet:
        return -self._paths[LEFT].cauchy(self._logs[LEFT], point, terms)

    def _minus(self, point: acb, terms: int) -> Jet:
        return self._paths[RIGHT].cauchy(self._logs[RIGHT], point, terms)

    def _defect(self) -> arb:
        """Between the hyperbolas the two parts must add up to the whole. A singularity there would show."""
        heights = ((k / (self.service.mean * self._half)).asinh().mid() for k in (0, 1, 8))
        points = (_on_hyperbola(self._half, acb(u, self._tilt)) for u in heights)
        gaps = ((self._plus(x, 1) + self._minus(x, 1))[0] - (self.kernel(x, 1)[0] / self._limit).log() for x in points)
        return 16 * max(gap.abs_upper() for gap in gaps)

    def _factor(self, exponent: Jet, point: acb) -> Jet:
        reach = (self._half + abs(point + self._half)) * self._angle / 2
        return Jet(widened(x, self._error / reach**k) for k, x in enumerate(exponent + self._origin)).exp()

    def _is_right(self, point: acb) -> bool:
        """Whether the point is right of the hyperbola that runs midway between the two."""
        scaled, (sine, cosine) = point.mid() / self._half + 1, self._tilt.sin_cos()
        return bool((scaled.real + sine * abs(acb(1, scaled.imag / cosine))).mid() > 0)

    def waiting(self, point: acb, terms: int) -> Jet:
        if self._is_right(point):
            return self._factor(-self._plus(point, terms), point)
        return self._factor(self._minus(point, terms), point) * self._limit / self.kernel(point, terms)

    def idle(self, point: acb, terms: int) -> Jet:
        if self._is_right(-point):
            return 1 - (self.kernel(-point, terms) * self.waiting(-point, terms)).mirrored()
        return 1 - self._factor(self._minus(-point, terms), -point).mirrored() * self._limit

    def no_wait(self) -> arb:
        return widened(self._origin, self._error).exp()

    # The same on whole hyperbolas.

    @functools.cached_property
    def _size(self) -> int:
        """Φ nears its limit only as 1/w, so the nodes go on beyond those that the logarithm needs."""
        far = self._bits * math.log(2) / 2 + max(0.0, -float((self._half * self.service.mean).log()))
        self._extend(max(0, min(_MOST_NODES, int(far / float(self._step))) - len(self._kernels[LEFT])))
        return len(self._kernels[LEFT])

    @derived
    def _convolvers(self, side: int) -> tuple[acb_poly, acb_poly]:
        """dw/(w − s) = ½(coth((u − v)/2) + tanh((u + v)/2))du, so a Cauchy integral is two convolutions."""
        halves = [self._step * k / 2 for k in range(1 - self._size, 2 * self._size - 1)]
        crossing = acb_poly([(-acb(x, -side * self._angle).coth()).mid() for x in halves])
        return crossing, acb_poly([acb(x, self._tilt).tanh().mid() for x in halves])

    def _carried(self, values: Sequence[acb], side: int) -> list[acb]:
        """∫f(w)/(w − s)dw/2πi along one hyperbola, at the nodes of the other."""
        # A delay makes values vanish doubly exponentially, and FLINT would spend minutes on their exponents.
        noise = max(x.abs_upper() for x in values) * power_of_two(-2 * ctx.prec)
        values = [acb(*(0 if part.abs_upper() < noise else part.mid() for part in (x.real, x.imag))) for x in values]
        whole = [*(x.conjugate() for x in values[:0:-1]), *values]
        crossing, turning = self._convolvers(side)
        sums = acb_poly(whole) * crossing + acb_poly(whole[::-1]) * turning
        start, scale = len(values) + self._size - 2, self._step / acb(0, 4 * arb.pi())
        return [scale * sums[start + m].mid() for m in range(self._size)]

    @functools.cached_property
    def _waits(self) -> dict[int, list[acb]]:
        """Φ at the nodes."""
        on_right, on_left = (self._carried(self._logs[side], side) for side in (LEFT, RIGHT))
        right = [(self._origin + widened(x, self._error)).exp() for x in on_right]
        left = [(self._origin + widened(x, self._error)).exp() * self._limit for x in on_left]
        return {RIGHT: right, LEFT: [x / kernel for x, kernel in zip(left, self._kernels[LEFT], strict=True)]}

    @derived
    def _on_path(self, time: Time) -> tuple[_Path, list[acb]]:
        """A path that bends left, and the transform on it."""
        if time.served:
            path, values = self._on_path(time._replace(served=False))
            return path, [value * self.service(x, 1)[0] for x, value in zip(path.nodes, values, strict=True)]
        waits = self._waits
        if not time.idle:
            return self._paths[LEFT], waits[LEFT]
        right = self._paths[RIGHT]
        path = _Path([-node.conjugate() for node in right.nodes], [weight.conjugate() for weight in right.weights])
        return path, [1 - (k * x).conjugate() for k, x in zip(self._kernels[RIGHT], waits[RIGHT], strict=True)]

    def inverse(self, time: Time) -> Inverse:
        path, values = self._on_path(time)
        least = self.service.law.facts.support()[0] if time.served else sp.S.Zero
        if least != 0:
            values = [value * (node * real_ball(least)).exp() for node, value in zip(path.nodes, values, strict=True)]
        atom = self.atom(time) * (self.service.law.facts.value("cdf", least) if time.served else 1)
        return _OnPath(path, values, atom, least)

    @functools.cached_property
    def _arrivals(self) -> list[acb]:
        return [self.arrival(-node, 1)[0] for node in self._on_path(WAITING)[0].nodes]

    def weighted_tails(self, time: Time, weights: Weights) -> acb:
        path, values = self._on_path(time)
        if not abs(acb(weights.ratio)) * self._arrivals[0].real < 1:
            raise PrecisionError("the generating function of this queue's length is known only near the unit disk")
        if time.served and not weights.power:  # P(N > 0) is the load. Its integrand grows if the service has a delay.
            rest = self.weighted_tails(time, Weights(1, weights.ratio, 1)) * weights.ratio if weights.order else 0
            return acb(self.service.mean / self.arrival.mean) + rest
        if not self._can_bend(values, weights):
            return self._lattices().weighted_tails(time, weights)
        shares = [x * (1 - a) / w**2 for x, a, w in zip(values, self._arrivals, path.nodes, strict=True)]
        upper = [share * weights(a) for share, a in zip(shares, self._arrivals, strict=True)]
        if acb(weights.ratio).imag.is_zero():
            return acb(path.integral(upper)) / self.arrival.mean
        lower = [share * weights(a.conjugate()).conjugate() for share, a in zip(shares, self._arrivals, strict=True)]
        real = path.integral([x + y for x, y in zip(upper, lower, strict=True)])
        imaginary = path.integral([(x - y) * acb(0, -1) for x, y in zip(upper, lower, strict=True)])
        return acb(real, imaginary) / (2 * self.arrival.mean)

    def _can_bend(self, values: Sequence[acb], weights: Weights) -> bool:
        """Whether the integrand stays small, and the path has crossed no pole on its way from the vertical."""
        middle = len(values) // 2
        if not (abs(self._arrivals[middle]) < 2 and abs(values[middle] * self._arrivals[middle] ** weights.power) < 2):
            return False
        if self._tilt >= 0 or not weights.order:  # on the left |α(−w)| < 1
            return True
        along = [*(a.conjugate() for a in self._arrivals[:0:-1]), *self._arrivals]
        turns = [((1 - weights.ratio * b) / (1 - weights.ratio * a)).mid().arg() for a, b in itertools.pairwise(along)]
        return bool(abs(sum(turns)) < 1) and all(abs(turn) < 1 for turn in turns)

    def initial_density(self) -> arb | None:
        if not (self.arrival.atom.is_zero() and self.service.atom.is_zero()):
            return None
        path, waits = self._on_path(WAITING)
        near, far = (abs(mirror(self.arrival)(w, 1)[0] * self.service(w, 1)[0] * w) for w in path.nodes[-2:])
        if far > near * (1 - power_of_two(-40)):  # the integral diverges; beside a kink, the density may only jump
            return arb.pos_inf() if self._tilt == 0 else None
        return path.integral([(1 - kernel) * x for kernel, x in zip(self._kernels[LEFT], waits, strict=True)])

    @functools.cached_property
    def _weighted(self) -> dict[int, list[acb]]:
        """E[(D₀ − E[D])·e^(−wV)] / β(w) at the nodes, for the sojourn V of the same task."""
        period, idle = self.arrival.mean, self.arrival.mean - self.service.mean
        found = {}
        for side, waits in self._waits.items():
            services = (self.service(node, 2) for node in self._paths[side].nodes)
            found[side] = [idle - x * (b[1] / b[0] + period) for x, b in zip(waits, services, strict=True)]
        return found

    def covariance_gf(self, z: acb) -> acb:
        """For a real z, by one more factorisation, of 1 − z·α(−w)β(w)."""
        if not z.imag.is_zero():
            return super().covariance_gf(z)
        weighted, path, limit = self._weighted[LEFT], self._paths[LEFT], 1 - z * (1 - self._limit)
        logs = {side: [((1 - z + z * x) / limit).log() for x in xs] for side, xs in self._kernels.items()}
        on_left = self._carried(logs[RIGHT], RIGHT)
        at_zero = (1 - z) / limit * path.cauchy(logs[LEFT], acb(0), 1)[0].exp()
        values = zip(
            self._stepped([x / y.exp() for x, y in zip(weighted, on_left, strict=True)], LEFT), path.nodes, strict=True
        )
        total = at_zero * path.integral([value / node**2 for value, node in values]) - self.own_covariance()
        return z * widened(total, self.arrival.mean * self._error / self._half)

    def covariances(self, lags: int) -> list[arb]:
        """Lindley's recursion on h(w) = E[(D₀ − E[D])·e^(−w(Vₖ − T))], whose right part belongs to the next wait."""
        check_limit("order", lags, f"a correlation at lag {lags}")
        states, path = self._weighted, self._paths[LEFT]
        with_waits = [self.own_covariance()]
        for lag in progress(range(1, lags + 1), "correlations"):
            states = {side: self._stepped(values, side) for side, values in states.items()}
            mass, moment = (
                path.integral([x / w**k for x, w in zip(states[LEFT], path.nodes, strict=True)]) for k in (1, 2)
            )
            with_waits.append(widened(moment, lag * self.arrival.mean * self._error / self._half))
            if lag < lags:
                on_right, on_left = (self._carried(states[side], side) for side in (LEFT, RIGHT))
                states = {
                    RIGHT: [mass - x for x in on_right],
                    LEFT: [mass + whole - x for whole, x in zip(states[LEFT], on_left, strict=True)],
                }
        return [after - before for before, after in itertools.pairwise(with_waits)]

    def _stepped(self, values: Sequence[acb], side: int) -> list[acb]:
        """Times α(−w)β(w), less the limit far out, which is there only if both laws have an atom at 0."""
        stepped = [((1 - kernel) * value).mid() for kernel, value in zip(self._kernels[side], values, strict=True)]
        return stepped if self._limit == 1 else [value - stepped[-1].real for value in stepped]

    def next_idle(self, first: acb, second: acb) -> acb:
        """With h as in (8), the left part of α(−w)h(w) gives the idle time."""
        if not (first.imag.is_zero() and first.real >= 0):
            raise PrecisionError("with neither side rational, the joint transform needs a real s1 that is not negative")
        idle, waits = self.idle(first, 1)[0], self._waits
        limit = (1 - self._limit) * (self.no_wait() + idle - 1)

        def whole(point: acb, waiting: acb) -> acb:
            return (self.arrival(-point, 1) * self.service(first + point, 1))[0] * (waiting + idle - 1) - limit

        def left_part(point: acb) -> acb:
            side = LEFT if self._is_right(point) else RIGHT
            values = list(map(whole, self._paths[side].nodes, waits[side]))
            part = widened(self._paths[side].cauchy(values, point, 1)[0], self._error + 4096 * abs(values[-1]))
            return part + whole(point, self.waiting(point, 1)[0]) if side == LEFT else part

        return idle * self.service(first, 1)[0] + left_part(-second) - left_part(acb(0))


class _OnPath(Inverse):
    """Bromwich's integral on a path that bends left. One set of transform values serves every time.

    The `values` and the `atom` are those of the time less its `least` value.
    """

    def __init__(self, path: _Path, values: Sequence[acb], atom: arb, least: sp.Expr) -> None:
        self._path, self._atom, self._least = path, atom, least
        self._densities = [value - atom for value in values]
        # (1 − F)/s has no pole at 0. A path left of 0 may drop the 1 − atom, which makes the integrand smaller.
        level = atom if path.nodes[0].real < 0 else 1
        self._tails = [(level - value) / node for value, node in zip(values, path.nodes, strict=True)]

    def _at(self, values: Sequence[acb], time: sp.Expr) -> arb:
        at, nodes = real_ball(time - self._least), self._path.nodes
        floor = (nodes[0].real * at).mid() - ctx.prec
        count = bisect.bisect(nodes, False, key=lambda node: bool(node.real * at < floor))
        return self._path.integral(
            [value * (node * at).exp() for value, node in zip(values, nodes[: count + 8], strict=False)]
        )

    def density(self, time: sp.Expr) -> arb:
        return self._at(self._densities, time)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._atom if time == self._least else 1 - self.tail(time)

    def tail(self, time: sp.Expr) -> arb:
        return 1 - self._atom if time == self._least else self._at(self._tails, time)

    def atoms(self, until: sp.Expr) -> Atoms:
        return [] if self._atom.is_zero() else [(self._least, self._atom)]
