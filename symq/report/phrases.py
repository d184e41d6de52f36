"""Pieces of the sentences in a report. A phrase is a list of words and SymPy expressions."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from symq.algebra.defined import Phrase
from symq.algebra.printing import phrase_text
from symq.algebra.rates import Rates
from symq.errors import SymqError
from symq.laws.law import Law
from symq.report.contents import exact_text

WITH_SERVICE = ", counting the tasks in service"
_MOST_LISTED = 8
_LONGEST_LAW = 160  # characters

# A family's name, then the words before each of its parameters.
_FAMILIES = {
    "Exponential": ("exponential", {"rate": "rate"}),
    "Erlang": ("Erlang", {"k": "order", "rate": "rate"}),
    "Gamma": ("Gamma", {"shape": "shape", "rate": "rate"}),
    "Lognormal": ("lognormal", {"mu": "log-mean", "sigma": "log-deviation"}),
    "Weibull": ("Weibull", {"shape": "shape", "scale": "scale"}),
    "Pareto": ("Pareto", {"shape": "shape", "scale": "scale"}),
    "Lomax": ("Lomax", {"shape": "shape", "scale": "scale"}),
    "Hyperexponential": ("hyperexponential", {"probabilities": "probabilities", "rates": "rates"}),
    "Coxian": ("Coxian", {"rates": "rates", "continuations": "chances of going on"}),
}


def value(given: Any) -> Phrase:
    """A parameter: a short decimal where it is one, and a list in brackets."""
    if isinstance(given, tuple | list):
        return value(given[0]) if len(given) == 1 else ["(", *joined(map(value, given), ", "), ")"]
    if isinstance(given, sp.Rational) and max(abs(given.p), given.q) < 10**12:
        return [decimal if len(decimal := exact_text(given)) <= 14 and "/" not in decimal else given]
    return [given if isinstance(given, sp.Basic) else str(given)]


def joined(items: Iterable[Phrase], last: str = " and ") -> Phrase:
    """A list in words, cut short where it would be too long to read."""
    listed = list(items)
    if len(listed) > _MOST_LISTED:
        listed, last = [*listed[: _MOST_LISTED - 2], [f"{len(listed) - _MOST_LISTED + 2} more"]], " and "
    joints = ["", *[", "] * (len(listed) - 2), last][: len(listed)]
    return [piece for joint, item in zip(joints, listed, strict=True) for piece in (joint, *item)]


def sentences(each: Sequence[Phrase], what: str) -> list[Phrase]:
    """A sentence for each node, class or move, or for the first few."""
    if len(each) <= _MOST_LISTED:
        return list(each)
    kept = _MOST_LISTED // 2
    return [*each[:kept], [f"The other {len(each) - kept} {what} are among the parameters at the end."]]


def counted(number: Any, noun: str, plural: str | None = None) -> Phrase:
    if number == 1:
        return [f"one {noun}"]
    return [*(["infinitely many"] if number is sp.oo else value(number)), f" {plural or noun + 's'}"]


def distributed(law: Any) -> Phrase:
    """What follows "Service times are"."""
    name, given = type(law).__name__, law.parameters
    if name == "Deterministic":
        return ["always ", *value(given["value"])]
    if name == "Uniform":
        return ["uniform between ", *value(given["low"]), " and ", *value(given["high"])]
    if name == "General":
        return ["of a general law ", sp.Symbol(law.facts.symbol)]
    family, words = _FAMILIES.get(name, ("drawn from measurements" if name == "Empirical" else "of a law", {}))
    entries = [x for key in words for x in (given[key] if isinstance(given[key], tuple) else [given[key]])]
    if words and (law.free_symbols or all(x.is_Rational for x in entries)):
        return [f"{family} with ", *joined([f"{word} ", *value(given[key])] for key, word in words.items())]
    if not words and name != "Empirical" and len(phrase_text(phrase := law._phrase())) <= _LONGEST_LAW:
        return ["distributed as ", *phrase]
    with contextlib.suppress(SymqError):  # the parameters of a fit, or the measurements, would say little
        mean, scv = (f"{float(query(dps=4)):.4g}" for query in (law.mean, law.scv))
        return [f"{family} with mean {mean} and squared coefficient of variation {scv}"]
    return ["as the parameters at the end state"]


def arriving(law: Any) -> Phrase:
    """The sentence on a renewal stream."""
    if type(law).__name__ == "Exponential":
        return ["Tasks arrive in a Poisson stream of rate ", *value(law.rate), "."]
    if type(law).__name__ == "Deterministic":
        return ["Tasks arrive at constant intervals of ", *value(law.value), "."]
    return ["The times between arrivals are independent, and ", *distributed(law), "."]


def in_batches(rates: Rates) -> Phrase:
    """What follows "Tasks arrive"."""
    parts = [
        ["singly" if size == 1 else f"in batches of {size}", " at rate ", *value(rate)]
        for size, rate in enumerate(rates.head, 1)
        if rate != 0
    ]
    for weight, ratio in rates.tails:
        parts.append(["in geometric batches of mean size ", *value(1 / (1 - ratio))])
        parts[-1] += [" at rate ", *value(weight / (1 - ratio))]
    return joined(parts)


def meaning(law: Law) -> Phrase:
    """What a model's law is the law of."""
    if {"time", "start"} <= law.parameters.keys():
        return [
            "the queue length at time ",
            *value(law.parameters["time"]),
            ", from a start with ",
            *counted(law.parameters["start"], "task"),
        ]
    if hasattr(law, "_options") and hasattr(law, "_title"):
        options = {name: given for name, given in law._options().items() if given is not False}
        title = "stationary value" if "expr" in options else law._title
        return [f"the {title}", *(piece for option in options.items() for piece in _option(*option))]
    if hasattr(law, "_words"):
        *words, last = law._words()
        return [*words, re.sub(r",? (in|of|from) $", "", last)]
    return [f"the {law.facts.quantity}"]


def _option(name: str, given: Any) -> Phrase:
    if name == "counting":
        return [WITH_SERVICE if given == "system" else ", without the tasks in service"]
    if name == "path" and isinstance(given, list):
        return [" on the path ", *joined(map(value, given), ", ")]
    words = {"k": " of class ", "node": " at node ", "work": " of a task whose work is ", "start": " from "}
    words |= {"counter": " in the counter ", "arrival": " of a task that enters by the move ", "expr": " of "}
    return [words.get(name, f", with {name} "), *value(given.strip("'") if isinstance(given, str) else given)]
