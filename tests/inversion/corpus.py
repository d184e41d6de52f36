"""Transform pairs with known inverses. Each inverse is a closed form or a finite sum, evaluated by mpmath."""

from typing import NamedTuple

import mpmath as mp
import sympy as sp
from sympy import Rational, exp, log, sqrt

from symq import s

HALF = sp.S.Half
SMALL, MIDDLE, LARGE = "small", "middle", "large"


class Pair(NamedTuple):
    """`refused` names the times at which symq must raise. At the others it must be right."""

    transform: sp.Expr
    inverse: object
    times: tuple = ("0.013", "3.7", "20000.3")
    refused: tuple = ()


def upto(t, step=1):
    return range(int(mp.floor(t / step)) + 1)


def inside(low, high, density):
    return lambda t: density(t) if low <= t < high else 0


def gamma_density(shape, rate, t):
    return mp.exp(shape * mp.log(rate * t) - rate * t - mp.loggamma(shape)) / t


def borel(n, rho):
    return mp.exp(-rho * n + (n - 1) * mp.log(rho * n) - mp.loggamma(n + 1))


def mittag_leffler(t):
    """The inverse of 1/(s^(5/2) + 1), by its power series."""
    with mp.extradps(int(t)):
        return sum((-1) ** k * t ** (2.5 * k + 1.5) * mp.rgamma(2.5 * k + 2.5) for k in range(int(2 * t) + 60))


def delayed_root(t):
    """The inverse of 1/(√s − e^(−s)) = Σ e^(−ns)/s^((n + 1)/2)."""
    return sum((t - n) ** (mp.mpf(n - 1) / 2) * mp.rgamma(mp.mpf(n + 1) / 2) for n in upto(t))


def md1_wait(t):
    with mp.extradps(int(t)):
        return sum((mp.mpf(n - t) / 2) ** n / mp.factorial(n) * mp.exp((t - n) / 2) for n in upto(t)) / 2


W = exp(-s)
NARROW = (1 + s / Rational("1000.5")) ** Rational("-1000.5")
MODERATE = ("0.013", "3.7", "300.3")
LATE = ("1.013", "3.7", "20000.3")

SPECIAL = {
    "root": Pair(1 / sqrt(s), lambda t: 1 / mp.sqrt(mp.pi * t)),
    "irrational power": Pair(s ** -sqrt(2), lambda t: t ** (mp.sqrt(2) - 1) / mp.gamma(mp.sqrt(2))),
    "gamma": Pair((1 + s) ** Rational(-5, 2), lambda t: gamma_density(2.5, 1, t)),
    "logarithm": Pair(log(s) / s, lambda t: -mp.euler - mp.log(t)),
    "log ratio": Pair(log((s + 2) / (s + 1)), lambda t: (mp.exp(-t) - mp.exp(-2 * t)) / t),
    "log difference": Pair(log(s + 3) - log(s + 1), lambda t: (mp.exp(-t) - mp.exp(-3 * t)) / t),
    "exponential integral": Pair(log(1 + s) / s, mp.e1),
    "Levy": Pair(exp(-sqrt(s)), lambda t: mp.exp(-1 / (4 * t)) / (2 * mp.sqrt(mp.pi * t**3))),
    "heat": Pair(exp(-2 * sqrt(s)) / s, lambda t: mp.erfc(1 / mp.sqrt(t))),
    "inverse Gaussian": Pair(
        exp(1 - sqrt(1 + 2 * s)), lambda t: mp.exp(-((t - 1) ** 2) / (2 * t)) / mp.sqrt(2 * mp.pi * t**3)
    ),
    "shifted root": Pair(1 / (sqrt(s) + 1), lambda t: 1 / mp.sqrt(mp.pi * t) - mp.exp(t) * mp.erfc(mp.sqrt(t))),
    "busy period": Pair(
        (3 + s - sqrt((3 + s) ** 2 - 8)) / 2, lambda t: mp.sqrt(2) * mp.exp(-3 * t) * mp.besseli(1, mp.sqrt(8) * t) / t
    ),
    "Lomax": Pair(4 * exp(s) * sp.expint(5, s), lambda t: 4 / (1 + t) ** 5),
    "Lomax of index 3/2": Pair(
        exp(s) * s ** Rational(3, 2) * sp.uppergamma(Rational(-3, 2), s), lambda t: (1 + t) ** -2.5
    ),
    "harmonic": Pair(-exp(2 * s) * sp.Ei(-2 * s), lambda t: 1 / (2 + t)),
    "Pareto": Pair(sp.expint(Rational(7, 2), s), inside(1, mp.inf, lambda t: t**-3.5)),
    "half normal": Pair(exp(s**2 / 2) * sp.erfc(s / sqrt(2)), lambda t: 2 * mp.npdf(t), ("0.013", "3.7", "40.3")),
    "normal far out": Pair(
        exp(s**2 / 2 - 2 * s) * sp.erfc((s - 2) / sqrt(2)), lambda t: 2 * mp.npdf(t, 2), refused=(LARGE,)
    ),
    "erfc of a root": Pair(exp(s) * sp.erfc(sqrt(s)), lambda t: 1 / (mp.pi * mp.sqrt(t) * (1 + t))),
    "inverse gamma": Pair(
        2 * s * sp.besselk(2, 2 * sqrt(s)), lambda t: mp.exp(-1 / t) / t**3, ("0.13", "3.7", "20000.3")
    ),
    "scaled K": Pair(exp(s) * sp.besselk(0, s), lambda t: 1 / mp.sqrt(t * (t + 2))),
    "K": Pair(sp.besselk(0, s), inside(1, mp.inf, lambda t: 1 / mp.sqrt(t * t - 1)), LATE),
    "half Cauchy": Pair(
        sp.Ci(s) * sp.sin(s) + (sp.pi / 2 - sp.Si(s)) * sp.cos(s),
        lambda t: 1 / (1 + t * t),
        ("0.013", "3.7", "1e6"),
        (LARGE,),
    ),
    "log beta": Pair(
        sp.gamma(s + 2) / sp.gamma(s + Rational(9, 2)),
        lambda t: mp.exp(-2 * t) * (-mp.expm1(-t)) ** 1.5 / mp.gamma(2.5),
    ),
    "trigamma": Pair(sp.polygamma(1, s + 1), lambda t: t / mp.expm1(t)),
    "digamma": Pair(sp.polygamma(0, s + 1) - sp.polygamma(0, s + HALF), lambda t: 1 / (1 + mp.exp(t / 2))),
    "Brownian exit": Pair(
        1 / sp.cosh(sqrt(s)),
        lambda t: (
            mp.pi * sum((-1) ** k * (2 * k + 1) * mp.exp(-((2 * k + 1) ** 2) * mp.pi**2 * t / 4) for k in range(200))
        ),
        refused=(LARGE,),
    ),
    "three roots": Pair(1 / sqrt((s + 1) ** 3), lambda t: gamma_density(1.5, 1, t)),
    "product of roots": Pair(1 / sqrt((s + 1) * (s + 3)), lambda t: mp.exp(-2 * t) * mp.besseli(0, t)),
}

DELAYS = {
    "step": Pair(W / s, inside(1, mp.inf, lambda t: 1), ("0.999", "1", "1e9")),
    "delayed root": Pair(
        W / sqrt(s), inside(1, mp.inf, lambda t: 1 / mp.sqrt(mp.pi * (t - 1))), ("1.000001", "3.7", "1e9")
    ),
    "arcsine": Pair(
        W * sp.besseli(0, s),
        inside(0, 2, lambda t: 1 / (mp.pi * mp.sqrt(t * (2 - t)))),
        ("0.013", "1.9", "2"),
        (LARGE,),
    ),
    "semicircle": Pair(
        W * sp.besseli(1, s) / s**2,
        lambda t: HALF if t > 2 else mp.quad(lambda u: mp.sqrt(u * (2 - u)), [0, t]) / mp.pi,
        ("0.013", "1.3", "20000.3"),
    ),
    "beta": Pair(
        sp.hyper([HALF], [3], -s) / s,
        lambda t: mp.betainc(0.5, 2.5, 0, min(t, 1), regularized=True),
        ("0.013", "0.7", "20000.3"),
    ),
    "cut root": Pair(
        sp.erf(sqrt(s)) / s ** Rational(3, 2), lambda t: 2 * mp.sqrt(min(t, 1) / mp.pi), ("0.013", "1", "20000.3")
    ),
    "cut normal": Pair(
        exp(s**2 / 2) * (sp.erf((s + 2) / sqrt(2)) - sp.erf(s / sqrt(2))) / s, lambda t: mp.erf(min(t, 2) / mp.sqrt(2))
    ),
    "telegraph": Pair(
        exp(-sqrt(s**2 + 1)) / sqrt(s**2 + 1),
        inside(1, mp.inf, lambda t: mp.besselj(0, mp.sqrt(t * t - 1))),
        ("0.99", "1.01", "300.3"),
    ),
    "two delays": Pair(
        (W + exp(-sqrt(2) * s)) / sqrt(s),
        lambda t: sum(1 / mp.sqrt(mp.pi * (t - d)) for d in (1, mp.sqrt(2)) if t > d),
        LATE,
    ),
    "M/D/1": Pair(HALF / (s - HALF + W / 2), md1_wait, ("0.013", "3", "400.3")),
    "root with feedback": Pair(1 / (sqrt(s) - W), delayed_root, MODERATE),
    "power with a base": Pair(
        2**-s / sqrt(s), inside(mp.log(2), mp.inf, lambda t: 1 / mp.sqrt(mp.pi * (t - mp.log(2)))), LATE
    ),
}

LATTICES = {
    "staircase": Pair(1 / (s * (1 - W)), lambda t: mp.floor(t) + 1, ("0.013", "3", "20000.3"), (LARGE,)),
    "square wave": Pair(1 / (s * (1 + W)), lambda t: 1, ("0.013", "4", "300.5")),
    "Poisson": Pair(
        exp(400 * (W - 1)) / s,
        lambda t: mp.gammainc(mp.floor(t) + 1, 400, regularized=True),
        ("0.013", "400", "5000.3"),
    ),
    "Borel": Pair(
        -sp.LambertW(-Rational(9, 10) * exp(-Rational(9, 10) - s)) / (Rational(9, 10) * s),
        lambda t: sum(borel(n, mp.mpf(9) / 10) for n in upto(t) if n),
        ("1", "3.7", "1000"),
    ),
    "negative binomial": Pair(
        (2 - W) ** -HALF / s,
        lambda t: sum(mp.binomial(n - 0.5, n) * 2 ** mp.mpf(-n - 0.5) for n in upto(t)),
        ("0.013", "3", "2000.3"),
    ),
    "walk": Pair(
        (1 - sqrt(1 - W**2)) / (W * s),
        lambda t: -sum(mp.binomial(0.5, n) * (-1) ** n for n in upto(t + 1, 2) if n),
        ("0.999", "3", "2000.3"),
    ),
    "logarithmic": Pair(-log(1 - W) / s, lambda t: mp.harmonic(mp.floor(t)), ("1", "3.7", "20000.3")),
    "Poisson with decay": Pair(
        exp(W) / (s + 1), lambda t: sum(mp.exp(n - t) / mp.factorial(n) for n in upto(t)), MODERATE
    ),
    "Poisson beside a gamma": Pair(
        (exp(50 * (W - 1)) + 1 / sqrt(1 + s)) / s,
        lambda t: mp.gammainc(mp.floor(t) + 1, 50, regularized=True) + mp.erf(mp.sqrt(t)),
        ("0.013", "50", "2000"),
    ),
    "Poisson spread by a root": Pair(
        exp(3 * W) / s ** Rational(3, 2),
        lambda t: sum(3**n / mp.factorial(n) * 2 * mp.sqrt((t - n) / mp.pi) for n in upto(t)),
        ("0.013", "3", "300.3"),
    ),
    "nearly a lattice": Pair(
        NARROW / (50 - 49 * NARROW),
        lambda t: sum(
            (mp.mpf(49) / 50) ** (n - 1) / 50 * gamma_density(n * 1000.5, 1000.5, t) for n in range(1, int(t) + 60)
        ),
        ("0.9", "100", "1000.3"),
    ),
    "Poisson sum of narrow gammas": Pair(
        exp(200 * (NARROW - 1)),
        lambda t: sum(
            mp.exp(-200) * 200**n / mp.factorial(n) * gamma_density(n * 1000.5, 1000.5, t)
            for n in range(1, int(t) + 60)
        ),
        ("100.2", "200", "300.3"),
    ),
}

GROWTH = {
    "slow growth": Pair(
        1 / (sqrt(s) - Rational(1, 100)),
        lambda t: 1 / mp.sqrt(mp.pi * t) + mp.exp(t / 10**4) * mp.erfc(-mp.sqrt(t) / 100) / 100,
        ("0.013", "3.7", "3e6"),
    ),
    "Bessel I": Pair(1 / sqrt(s**2 - 1), lambda t: mp.besseli(0, t)),
    "growing root": Pair(1 / sqrt(s - 2), lambda t: mp.exp(2 * t) / mp.sqrt(mp.pi * t)),
    "essential": Pair(exp(1 / s) / s, lambda t: mp.besseli(0, 2 * mp.sqrt(t))),
    "off both axes": Pair(1 / (s ** Rational(5, 2) + 1), mittag_leffler, ("0.013", "3.7", "1000")),
    "inverse tanh": Pair(sp.atanh(1 / s), lambda t: mp.sinh(t) / t),
    "faint growth": Pair(
        1 / sqrt(s + 1) + Rational(1, 10**40) / sqrt(s - 1),
        lambda t: (mp.exp(-t) + mp.exp(t) / 10**40) / mp.sqrt(mp.pi * t),
        MODERATE,
    ),
    "high power": Pair(s ** Rational(-41, 2), lambda t: t**19.5 / mp.gamma(20.5)),
}

OSCILLATION = {
    "Bessel J": Pair(1 / sqrt(s**2 + 1), lambda t: mp.besselj(0, t), ("0.013", "3.7", "2000.3")),
    "Bessel J far out": Pair(1 / sqrt(s**2 + 4), lambda t: mp.besselj(0, 2 * t), ("0.013", "3.7", "1e9"), (LARGE,)),
    "J over t": Pair(sqrt(s**2 + 1) - s, lambda t: mp.besselj(1, t) / t, MODERATE),
    "sinc": Pair(sp.atan(1 / s), lambda t: mp.sin(t) / t, MODERATE),
    "versine": Pair(log(1 + 1 / s**2), lambda t: 2 * (1 - mp.cos(t)) / t, MODERATE),
    "chirp": Pair(exp(-1 / s) / s, lambda t: mp.besselj(0, 2 * mp.sqrt(t))),
    "Kelvin": Pair(sp.cos(1 / s) / s, lambda t: mp.ber(0, 2 * mp.sqrt(t))),
    "damped": Pair(1 / sqrt((s + 1) ** 2 + 25), lambda t: mp.exp(-t) * mp.besselj(0, 5 * t), MODERATE),
    "faint and fast": Pair(
        1 / sqrt(s) + Rational(1, 10**6) / sqrt(s**2 + 900),
        lambda t: 1 / mp.sqrt(mp.pi * t) + mp.besselj(0, 30 * t) / 10**6,
        ("0.013", "3.7", "100.3"),
    ),
    "fast but gone": Pair(
        1 / sqrt(s) + 1 / ((s + 1) ** 2 + 10**4), lambda t: 1 / mp.sqrt(mp.pi * t) + mp.exp(-t) * mp.sin(100 * t) / 100
    ),
    "inverse sinh": Pair(sp.asinh(s) / sqrt(s**2 + 1), lambda t: -mp.pi / 2 * mp.bessely(0, t), MODERATE),
}

PAIRS = SPECIAL | DELAYS | LATTICES | GROWTH | OSCILLATION
