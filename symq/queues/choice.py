"""Which theory solves a queue, and what it is called."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from symq.algebra.field import tidy
from symq.algebra.printing import text
from symq.laws.continuous import ContinuousLaw
from symq.laws.families import Deterministic, Erlang, Exponential
from symq.laws.phase_type import Hyperexponential, PhaseFamily
from symq.renewal import GIG1
from symq.stations.exponential.erlang import ErlangStation
from symq.stations.exponential.patience import PatienceStation, TimeoutStation
from symq.stations.parallel.constant import Clockwork, ConstantService
from symq.stations.parallel.phases import PhaseServers
from symq.stations.parallel.renewal import RenewalInput
from symq.stations.single import by_size, disciplines
from symq.stations.single.finite import FiniteRoom
from symq.stations.single.vacations import Vacations
from symq.stations.station import StationTheory, exponential_rate

Arguments = Mapping[str, Any]

DEFAULTS: Arguments = {"servers": 1, "discipline": "FCFS"} | dict.fromkeys(
    ("capacity", "population", "patience", "vacation")
)
_SINGLE: dict[str, type[StationTheory]] = {
    "LCFS": disciplines.LastFirst,
    "LCFS-PR": disciplines.LastFirstPreemptive,
    "PS": disciplines.Sharing,
    "SIRO": disciplines.RandomOrder,
    "SRPT": by_size.ShortestRemaining,
    "SJF": by_size.ShortestFirst,
    "FB": by_size.LeastAttained,
}
DISCIPLINES = ("FCFS", *_SINGLE)


def has_phases(law: ContinuousLaw) -> bool:
    """Whether it is of phase type, with no atom at 0."""
    form = law.facts.phases()
    return form is not None and tidy(sp.Add(*form.initial)) == 1


def theory(queue: Arguments) -> type[StationTheory] | None:
    """The station that solves the queue exactly, if there is one."""
    arrival, service, servers = queue["arrival"], queue["service"], queue["servers"]
    poisson, memoryless = exponential_rate(arrival) is not None, exponential_rate(service) is not None
    extras = {name for name, default in DEFAULTS.items() if name != "servers" and queue[name] != default}
    if servers.is_number and servers is not sp.oo and not servers.is_integer:
        is_erlang = not extras or (extras == {"capacity"} and queue["capacity"] == servers)
        return ErlangStation if poisson and is_erlang and (memoryless or extras) else None
    limits = [x for x in (queue["capacity"], queue["population"]) if x is not None]
    never_waits = servers is sp.oo or any((servers - x).is_nonnegative for x in limits)
    if poisson and not extras & {"discipline", "vacation"}:
        if never_waits or (memoryless and (queue["patience"] is None or exponential_rate(queue["patience"]))):
            return ErlangStation
        if memoryless and extras == {"patience"}:
            return TimeoutStation if isinstance(queue["patience"], Deterministic) else PatienceStation
    if poisson and servers == 1 and len(extras) == 1:
        alone = {"discipline": _SINGLE.get(queue["discipline"]), "vacation": Vacations}
        return (alone | {"capacity": FiniteRoom}).get(extras.pop())
    if extras:
        return None
    if isinstance(arrival, Deterministic) and isinstance(service, Deterministic):
        return Clockwork
    if servers in (1, sp.oo):
        return disciplines.FirstComeFirstServed if servers == 1 else None
    if memoryless:
        return RenewalInput
    if poisson and isinstance(service, Deterministic):
        return ConstantService
    return PhaseServers if has_phases(arrival) and has_phases(service) else None


def station_for(queue: Arguments) -> StationTheory:
    kind = theory(queue)
    assert kind is not None
    if kind is RenewalInput:
        pooled = Exponential(queue["servers"] * exponential_rate(queue["service"]))
        return kind(**queue, in_order=GIG1(queue["arrival"], pooled))
    if issubclass(kind, disciplines.SingleServer):
        return kind(**queue, in_order=GIG1(queue["arrival"], queue["service"]))
    return kind(**queue)


def _letter(law: ContinuousLaw, general: str = "G") -> str:
    if exponential_rate(law) is not None:
        return "M"
    if isinstance(law, Erlang | Hyperexponential):
        return f"E{law.k}" if isinstance(law, Erlang) else f"H{len(law.rates)}"
    return "D" if isinstance(law, Deterministic) else "PH" if isinstance(law, PhaseFamily) else general


def _count(size: sp.Expr) -> str:
    """A size with no stroke in it, which would read as the next field."""
    if size.is_number and not size.is_integer:
        return f"{float(size):.6g}"
    return f"({text(size)})" if "/" in text(size) else text(size)


def kendall(queue: Arguments) -> str:
    sizes = [queue["servers"], queue["capacity"], queue["population"]]
    while sizes[-1] is None:
        sizes.pop()
    counts = ("∞" if size in (None, sp.oo) else _count(size) for size in sizes)
    name = "/".join([_letter(queue["arrival"], "GI"), _letter(queue["service"]), *counts])
    name += "" if queue["patience"] is None else f"+{_letter(queue['patience'])}"
    name += "" if queue["discipline"] == "FCFS" else f" {queue['discipline']}"
    return name + " with vacations" * (queue["vacation"] is not None)
