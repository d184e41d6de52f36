"""The nearest queue that symq solves, written as a call to paste."""

from __future__ import annotations

import itertools
import keyword
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import sympy as sp

from symq.algebra.definitions import inline
from symq.algebra.evaluate import as_float
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.families import Erlang, Exponential
from symq.queues.choice import DEFAULTS, Arguments, has_phases, kendall, theory
from symq.stations.station import exponential_rate

_LONGEST = 200  # characters in a law that is written out
_WRITTEN = [
    "Exponential",
    "Erlang",
    "Gamma",
    "Hyperexponential",
    "Coxian",
    "PhaseType",
    "Deterministic",
    "Uniform",
    "Lognormal",
    "Weibull",
    "Pareto",
    "Lomax",
    "Mixture",
    "Empirical",
    "General",
]
_TIMES = {"service": "service", "arrival": "time between arrivals", "patience": "patience"}
_DROPPED = {
    "vacation": "no vacations",
    "discipline": "the discipline FCFS",
    "patience": "no abandonment",
    "population": "an unlimited population",
    "capacity": "no limit on its places",
}


class UnsolvedQueue(ModelError):
    """A valid queue for which symq has no exact theory."""


class _Change(NamedTuple):
    """`value` stands for any of its kind, and `distance` says how much of the model is given up."""

    name: str
    value: Any
    written: str
    words: str
    distance: int


def _number(value: sp.Expr) -> str:
    value = inline(value)
    if value.is_Integer or value is sp.oo:
        return '"inf"' if value is sp.oo else str(value)
    if value.is_Rational and len(str(value)) < 16:
        return f'"{value}"'
    if not value.free_symbols:
        return f"{as_float(value):.15g}"

    def named(match: re.Match[str]) -> str:
        word = match[0]
        return f'sp.Symbol("{word}", positive=True)' if keyword.iskeyword(word) else f"sp.{word}" if match[1] else word

    return re.sub(r"[^\W\d]\w*(?=(\()?)", named, str(value))


def _written(value: Any) -> str | None:
    """A value as a user would type it, if it is short."""
    if isinstance(value, tuple | list | sp.MatrixBase):
        parts = list(map(_written, value.tolist() if isinstance(value, sp.MatrixBase) else value))
        return None if None in parts else f"[{', '.join(map(str, parts))}]"
    if not isinstance(value, ContinuousLaw):
        return _number(value) if isinstance(value, sp.Expr) else f'"{value}"' if isinstance(value, str) else None
    if type(value).__name__ not in _WRITTEN or len(value._as_call()) > _LONGEST:
        return None
    arguments = _written(list(value.parameters.values()))
    return arguments and f"sq.{type(value).__name__}({arguments[1:-1]})"


def _argument(name: str, value: Any) -> str:
    """A law that is too long to write goes by the name of its argument."""
    rate = exponential_rate(value) if isinstance(value, ContinuousLaw) else None
    return _written(value if rate is None else rate) or name


def _changes(queue: Arguments) -> Iterator[_Change]:
    servers = queue["servers"]
    if servers.is_number and servers is not sp.oo and not servers.is_integer:
        yield _Change("servers", sp.ceiling(servers), str(sp.ceiling(servers)), "a whole number of servers", 1)
    for name, words in _TIMES.items():
        if (law := queue[name]) is None or exponential_rate(law) is not None:
            continue
        if not (has_phases(law) or law.free_symbols):
            fit = f"sq.fit_phases({_argument(name, law)}, phases=3)"
            yield _Change(name, Erlang(2, 1), fit, f"a phase-type {words}", 2)
        if (mean := law.symbolic.mean().expr) not in (0, sp.oo):
            rate = f"1 / {name}.symbolic.mean()" if "[" in str(mean) else _number(1 / mean)
            yield _Change(name, Exponential(1), rate, f"an exponential {words}", 3 if name == "patience" else 5)
    for distance, (name, words) in enumerate(_DROPPED.items(), 7):
        if queue[name] != DEFAULTS[name]:
            yield _Change(name, DEFAULTS[name], "", words, distance)


def refusal(queue: Arguments) -> UnsolvedQueue:
    """The error for a queue with no theory."""
    single = list(_changes(queue))
    sets = (some for count in range(1, len(single) + 1) for some in itertools.combinations(single, count))
    nearest = next(
        some
        for some in sorted(sets, key=lambda some: sum(change.distance for change in some))
        if len({x.name for x in some}) == len(some) and theory({**queue, **{x.name: x.value for x in some}})
    )
    written = {name: _argument(name, value) for name, value in queue.items() if value != DEFAULTS.get(name)}
    written |= {change.name: change.written for change in nearest}
    call = ", ".join(x if name in ("arrival", "service") else f"{name}={x}" for name, x in written.items() if x)
    *others, last = (change.words for change in nearest)
    own = [name for name in (*_TIMES, "vacation") if re.search(rf"\b{name}\b(?!=)", call)]
    return UnsolvedQueue(
        f"symq has no exact method for the queue {kendall(queue)}. "
        + "".join(f"Let `{name}` be the law that you gave. " for name in own)
        + f"The nearest that it solves has {', '.join(others) + ' and ' * bool(others)}{last}, "
        + f"and so only approximates it: sq.Queue({call})"
    )
