"""SciPy's distributions as laws. A known family becomes symq's own, and any other keeps the digits of its floats."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, ctx
from numpy.typing import NDArray
from scipy import stats

from symq.algebra.evaluate import as_float, real_ball
from symq.algebra.parametric import derived, per_precision
from symq.algebra.symbols import s, t
from symq.errors import ModelError, PrecisionError
from symq.inversion.inverse import Atoms
from symq.laws.combinations import Mixture
from symq.laws.continuous import ContinuousLaw
from symq.laws.density import Integrated, Weight, from_pdf
from symq.laws.expectations import integral
from symq.laws.families import Deterministic, Erlang, Exponential, Gamma, Uniform
from symq.laws.heavy import Lognormal, Lomax, Pareto, Weibull
from symq.laws.transform import from_lst
from symq.numeric.estimates import estimates_allowed, note_estimate
from symq.numeric.exact import exact
from symq.numeric.limits import check_limit
from symq.stored import Stored

_RELATIVE = 2.0**-43  # the error that is assumed of SciPy's special functions
_COMPLEMENT = 2.0**-50  # of a small tail, which SciPy may find as 1 − cdf even where a family has its own method
_SMALL = 1e-3  # a tail below which the density's integral has more digits, and is tried second
_QUADRATURE = 1e-7  # of a cdf that SciPy finds by integrating the density


def _gamma(shape: sp.Expr, scale: sp.Expr) -> ContinuousLaw:
    return Erlang(shape, 1 / scale) if shape.is_Integer else Gamma(shape, 1 / scale)


def _inverse_gaussian(mean: sp.Expr, scale: sp.Expr) -> ContinuousLaw:
    return from_lst(sp.exp((1 - sp.sqrt(1 + 2 * mean**2 * scale * s)) / mean))


def _trapezoid(rise: sp.Expr, fall: sp.Expr, scale: sp.Expr) -> ContinuousLaw:
    x, height = t / scale, 2 / (scale * (1 + fall - rise))
    cases = [(x / rise, t < rise * scale)] if rise else []
    cases += [(1, t < fall * scale), ((1 - x) / (1 - fall) if fall != 1 else 1, True)]
    return from_pdf(height * sp.Piecewise(*cases), 0, scale)


def _cut_normal(centre: sp.Expr, width: sp.Expr, low: sp.Expr, high: sp.Expr) -> ContinuousLaw:
    ends = [0 if x is sp.oo else sp.erfc((x - centre) / (sp.sqrt(2) * width)) for x in (low, high)]
    bell = sp.exp(-(((t - centre) / width) ** 2) / 2)
    return from_pdf(sp.sqrt(2 / sp.pi) / (width * (ends[0] - ends[1])) * bell, low, high)


# By SciPy's name, the law at loc = 0 from its shapes and its scale.
_FAMILIES: dict[str, Callable[..., ContinuousLaw]] = {
    "expon": lambda scale: Exponential(1 / scale),
    "gamma": _gamma,
    "erlang": _gamma,
    "chi2": lambda df, scale: _gamma(df / 2, 2 * scale),
    "uniform": lambda scale: Uniform(0, scale),
    "lognorm": lambda sigma, scale: Lognormal(sp.log(scale), sigma),
    "gibrat": lambda scale: Lognormal(sp.log(scale), 1),
    "weibull_min": Weibull,
    "rayleigh": lambda scale: Weibull(2, sp.sqrt(2) * scale),
    "pareto": Pareto,
    "lomax": Lomax,
    "halfnorm": lambda scale: from_pdf(sp.sqrt(2 / sp.pi) / scale * sp.exp(-((t / scale) ** 2) / 2)),
    "invgauss": _inverse_gaussian,
    "wald": lambda scale: _inverse_gaussian(sp.S.One, scale),
    "triang": lambda peak, scale: _trapezoid(peak, peak, scale),
    "trapezoid": _trapezoid,
    "truncexpon": lambda end, scale: from_pdf(sp.exp(-t / scale) / (scale * (1 - sp.exp(-end))), 0, end * scale),
}
_NEWER_NAMES = {"exponential": "expon", "chisquared": "chi2", "lognormal": "lognorm", "weibull": "weibull_min"}


def from_scipy(given: Any, name: str) -> ContinuousLaw:
    """The law of a frozen distribution, or of an instance of one of the newer classes."""
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        if given.shapes:
            raise ModelError(f"{name}: SciPy's {given.name} needs its parameters, as in {given.name}({given.shapes})")
        given = given()
    source = Distribution(given)
    if not hasattr(given, "support") or np.ndim(given.support()[0]):
        raise ModelError(f"{name}: SciPy's {source} must be one law of one time, but has several")
    low, high = map(float, given.support())
    if not low <= high:
        raise ModelError(f"{name}: SciPy's {source} has parameters that are not valid")
    if low < 0 and not (source.family()[0] == "truncnorm" and -low < _RELATIVE * float(source.family()[3])):
        raise ModelError(f"{name}: SciPy's {source} can be negative, and a time cannot; truncate it at 0, or move it")
    if isinstance(given, stats.Mixture):
        return Mixture(given.weights, [from_scipy(part, name) for part in given.components])
    if source.is_discrete:
        return _on_points(given, f"{name}: SciPy's {source}", low, high)
    if isinstance(getattr(given, "dist", None), stats.rv_histogram) and hasattr(given.dist, "_hpdf"):
        return _from_histogram(source, name)
    known = _known(*source.family(), name)
    return known if known is not None and _agrees(known, source) else FromSciPy(source)


def _on_points(given: Any, what: str, low: float, high: float) -> ContinuousLaw:
    if high == math.inf:
        raise ModelError(f"{what} is a count without end, and no law of a time")
    listed = getattr(getattr(given, "dist", None), "xk", None)
    check_limit("phases", int(high - low) if listed is None else len(listed), f"{what}: a law of so many values")
    places = np.arange(low, high + 1) if listed is None else listed + (low - listed[0])
    return Mixture(given.pmf(places), [Deterministic(place) for place in places])


def _from_histogram(source: Distribution, name: str) -> ContinuousLaw:
    """It is uniform in each bin. SciPy keeps the edges and the densities under private names only."""
    histogram, (_, _, loc, scale) = source.given.dist, source.family()
    edges = [exact(loc, name) + exact(scale, name) * exact(x, name) for x in histogram._hbins]
    chances = histogram._hpdf[1:-1] * np.diff(histogram._hbins)
    bins = [Uniform(*pair) for pair, chance in zip(itertools.pairwise(edges), chances, strict=True) if chance]
    return Mixture(chances[chances != 0], bins)


def _known(family: str, shapes: list[Any], loc: Any, scale: Any, name: str) -> ContinuousLaw | None:
    values, start, unit = [exact(x, name, infinite=True) for x in shapes], exact(loc, name), exact(scale, name)
    if unit <= 0:
        return None
    if family == "between":
        return Uniform(*(start + unit * x for x in values))
    if family == "truncnorm":
        low, high = (start + unit * x for x in values)
        return _cut_normal(
            start, unit, low if low > _RELATIVE * unit else sp.S.Zero, high
        )  # (0 − loc)/scale is rounded
    if family == "cut normal":
        return _cut_normal(start + unit * values[0], unit * values[1], *(start + unit * x for x in values[2:]))
    if family == "exp of normal":
        family, values, unit = "lognorm", values[1:], unit * sp.exp(values[0])
    if family == "genpareto" and values[0] > 0:
        family, values, unit = "lomax", [1 / values[0]], unit / values[0]
    if family == "pareto" and start < 0:
        family, start = "lomax", start + unit
    if family == "uniform":
        return Uniform(start, start + unit)
    if family == "beta" and all(x.is_Integer and x <= 12 for x in values):
        a, b = values
        law = from_pdf(
            (t / unit) ** (a - 1) * (1 - t / unit) ** (b - 1) / (unit * sp.beta(a, b).rewrite(sp.gamma)), 0, unit
        )
    elif family in _FAMILIES:
        law = _FAMILIES[family](*values, unit)
    else:
        return None
    return law if start == 0 else law + Deterministic(start) if start > 0 else None


@estimates_allowed()
def _agrees(law: ContinuousLaw, source: Distribution) -> bool:
    """A name alone could be that of a user's own class."""
    levels = (0.2, 0.9)
    times = [source.value("ppf", level) for level in levels]
    return all(abs(float(law.cdf(time, 8)) - level) < 1e-6 for time, level in zip(times, levels, strict=True))  # type: ignore[arg-type]


class Distribution(Stored):
    """One face for SciPy's two kinds of distribution."""

    def __init__(self, given: Any) -> None:
        self.given, self._is_frozen = given, hasattr(given, "dist")

    def __getstate__(self) -> dict[str, Any]:
        return {"given": self.given, "_is_frozen": self._is_frozen}

    @property
    def is_discrete(self) -> bool:
        kinds = type(self.given.dist if self._is_frozen else self.given).__mro__
        return any(kind.__name__ in ("rv_discrete", "DiscreteDistribution") for kind in kinds)

    def family(self) -> tuple[str, list[Any], Any, Any]:
        """SciPy's name for it, its shapes, its loc and its scale."""
        given = self.given
        if self._is_frozen:
            shapes = (given.dist.shapes or "").replace(",", " ").split()
            values = (
                {"loc": 0, "scale": 1} | dict(zip([*shapes, "loc", "scale"], given.args, strict=False)) | given.kwds
            )
            return given.dist.name, [values[x] for x in shapes], values["loc"], values["scale"]
        loc, scale = 0, 1
        if type(given).__name__ == "ShiftedScaledDistribution":
            given, loc, scale = getattr(given, "_dist", given), given.loc, given.scale
        if isinstance(given, stats.Uniform):
            return "between", [given.a, given.b], loc, scale
        name = repr(given).partition("(")[0].lower()
        if name == "exp" and isinstance(normal := getattr(given, "_dist", None), stats.Normal):
            return "exp of normal", [normal.mu, normal.sigma], loc, scale
        if type(given).__name__ == "TruncatedDistribution" and isinstance(getattr(given, "_dist", None), stats.Normal):
            return "cut normal", [given._dist.mu, given._dist.sigma, *given.support()], loc, scale
        name = next((x for x in (_NEWER_NAMES.get(name), name) if x in _FAMILIES), name)
        shapes = (getattr(getattr(stats, name, None), "shapes", None) or "").replace(",", " ").split()
        if not all(hasattr(given, x) for x in shapes):
            return "", [], loc, scale
        return name, [getattr(given, x) for x in shapes], loc, scale

    @derived
    def value(self, query: str, x: float) -> float:
        """It is kept, since an integral asks again at each working precision."""
        method = query if self._is_frozen else {"sf": "ccdf", "ppf": "icdf"}.get(query, query)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return float(getattr(self.given, method)(x))

    def absolute_error(self, query: str) -> float:
        if query == "pdf":
            return 0.0 if not self._is_frozen or self._defines("_pdf") or self._defines("_logpdf") else math.inf
        if self._is_frozen and not self._defines("_cdf"):
            return _QUADRATURE
        return _COMPLEMENT

    def _defines(self, hook: str) -> bool:
        return getattr(type(self.given.dist), hook) is not getattr(stats.rv_continuous, hook)

    def samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return self.given.rvs(size=count, random_state=rng) if self._is_frozen else self.given.sample(count, rng=rng)

    @derived
    def _key(self) -> tuple[Any, ...]:
        """Two histograms have one name and no parameters, so some values count too."""
        return repr(self), *(self.value("ppf", level) for level in np.arange(1, 32) / 32)

    def _whole_content(self) -> tuple[Any, ...]:
        return self._key()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        if not self._is_frozen:
            return " ".join(str(self.given).split())
        arguments = [*map(str, self.given.args), *(f"{name}={x}" for name, x in self.given.kwds.items())]
        return f"{self.given.dist.name or type(self.given.dist).__name__}({', '.join(arguments)})"


class FromSciPy(Integrated):
    """A continuous distribution that is known only through SciPy's floats."""

    source: Distribution

    def __init__(self, source: Distribution) -> None:
        super().__init__(source=source)

    def _as_call(self) -> str:
        return repr(self.source)

    def _phrase(self) -> list[Any]:
        return [f"SciPy's {self.source}"]

    @derived
    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        low, high = (exact(float(x), "the support", infinite=True) for x in self.source.given.support())
        return low, high

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []

    def _inside(self, query: str, point: sp.Expr) -> arb:
        note_estimate("SciPy's floats")
        if query != "pdf" and point == self._support()[0]:
            return arb(int(query == "sf"))
        time = as_float(point)
        if time == math.inf:
            return arb(int(query == "cdf"), 1e-300 * (query == "cdf"))
        value, beside = (self.source.value(query, x) for x in (time, math.nextafter(time, math.inf)))
        if value == math.inf and point == self._support()[0]:
            return arb.pos_inf()
        error = _RELATIVE * value + 2 * abs(beside - value) + self.source.absolute_error(query) + 1e-305
        low, high = self._support()
        if query != "pdf" and value < _SMALL and ctx.prec > 128 and (high if query == "sf" else low) in (0, sp.oo):
            scale = arb(time - self.source.value("ppf", 0.5)) / 8
            return integral(self._far_density, *((point, high) if query == "sf" else (low, point)), scale).real
        return arb(value, error)

    def _mean_of(self, function: Weight, slope: Weight) -> acb:
        """By the tail up to the median, where a density may have a pole, and by the density beyond."""
        low, high = self._support()
        middle = sp.Rational(self.source.value("ppf", 0.5))

        def by_tail(start: sp.Expr, end: sp.Expr) -> acb:
            return integral(lambda x: slope(real_ball(x)) * self._value("sf", x), start, end, real_ball(middle))

        total = function(real_ball(low)) + by_tail(low, middle)
        if high is not sp.oo:
            return total + by_tail(middle, high)
        scale = arb(self.source.value("ppf", 0.9)) - real_ball(middle)
        self._require_no_missed_peak(middle, float(scale))
        rest = integral(lambda x: function(real_ball(x)) * self._far_density(x), middle, high, scale)
        return total - function(real_ball(middle)) * self._value("sf", middle) + rest

    @per_precision
    def _require_no_missed_peak(self, start: sp.Expr, scale: float) -> None:
        """A narrow peak far out shows only as mass that the integral lacks."""
        missing = self._value("sf", start) - integral(self._far_density, start, sp.oo, arb(scale)).real
        if missing.is_finite() and abs(missing) > 16 * missing.rad():
            raise PrecisionError(
                f"the density of {self.source} has a peak of mass {float(missing):.2g} that its integral misses; "
                "state the law as a Mixture of its parts"
            )

    def _excess(self, time: sp.Expr) -> arb:
        """Beyond the median it is integrated from the time on, since the mean less the rest would cancel."""
        scale = as_float(time) - self.source.value("ppf", 0.5)
        if self._support()[1] is not sp.oo or scale <= 0:
            return super()._excess(time)
        reach = arb(max(scale, self.source.value("ppf", 0.9) - as_float(time)))
        return integral(lambda x: real_ball(x - time) * self._far_density(x), time, sp.oo, reach).real

    def _far_density(self, time: sp.Expr) -> arb:
        """Through its logarithm, which does not underflow. SciPy gives NaN where a formula's parts overflow."""
        logarithm = self.source.value("logpdf", as_float(time))
        if not logarithm > -math.inf:
            return arb(0) if self._is_negligible(as_float(time)) else arb("nan")
        return arb(logarithm, _RELATIVE * (1 + abs(logarithm)) + self.source.absolute_error("pdf")).exp()

    def _is_negligible(self, time: float) -> bool:
        return not 1e-300 < time < 1e300 or min(self.source.value(x, time) for x in ("sf", "cdf")) < _COMPLEMENT

    def _has_moment(self, order: int) -> bool:
        """Floats end too soon to sum a power tail that barely converges, so its exponent is measured."""
        if self._support()[1] is not sp.oo:
            return True
        start = self.source.value("ppf", 0.99)
        near, far = (self.source.value("logpdf", start * 2.0**k) for k in (30, 40))
        margin = (near - far) / (10 * math.log(2)) - (order + 1)
        if 1e-6 < margin < 0.25:
            raise PrecisionError(f"the moment of order {order} of {self.source} converges too slowly for floats")
        return not margin <= 1e-6

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return self.source.samples(count, rng)
