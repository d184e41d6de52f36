"""Which theory solves a queue, what it is called, and what to try where none does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from symq.algebra.field import tidy
from symq.algebra.printing import text
from symq.errors import ModelError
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
_PUBLIC_FAMILIES = {f"symq.laws.{name}" for name in ("families", "phase_type", "heavy")}
DISCIPLINES = ("FCFS", *_SINGLE)


def _has_phases(law: ContinuousLaw) -> bool:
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
    return PhaseServers if _has_phases(arrival) and _has_phases(service) else None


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


def kendall(queue: Arguments) -> str:
    sizes = [queue["servers"], queue["capacity"], queue["population"]]
    while sizes[-1] is None:
        sizes.pop()
    counts = ("∞" if size in (None, sp.oo) else text(size) for size in sizes)
    name = "/".join([_letter(queue["arrival"], "GI"), _letter(queue["service"]), *counts])
    name += "" if queue["patience"] is None else f"+{_letter(queue['patience'])}"
    name += "" if queue["discipline"] == "FCFS" else f" {queue['discipline']}"
    return name + " with vacations" * (queue["vacation"] is not None)


def _pasted(value: Any) -> str:
    """An argument as a user would type it."""
    if isinstance(value, tuple | list | sp.MatrixBase):
        return f"[{', '.join(map(_pasted, value.tolist() if isinstance(value, sp.MatrixBase) else value))}]"
    if isinstance(value, ContinuousLaw):
        if (rate := exponential_rate(value)) is not None:
            return _pasted(rate)
        is_short = type(value).__module__ in _PUBLIC_FAMILIES and len(value._as_call()) < 200
        arguments = ", ".join(_pasted_part(x) for x in value.parameters.values()) if is_short else ""
        return f"sq.{type(value).__name__}({arguments})" if is_short else "your_law"
    if isinstance(value, sp.Rational) and not value.is_Integer:
        return f'"{value}"'
    return '"inf"' if value is sp.oo else f'"{value}"' if isinstance(value, str) else str(value)


def _pasted_part(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_pasted_part, value))}]"
    return f"sq.Exponential({_pasted(value)})" if isinstance(value, Exponential) else _pasted(value)


def refusal(queue: Arguments) -> ModelError:
    """The error for a queue with no theory. It names the nearest queue that has one, as a call."""
    fitted, plain = Erlang(2, 1), Exponential(1)  # they stand for any law of their kind
    extras = [name for name in reversed(list(DEFAULTS)) if name != "servers" and queue[name] != DEFAULTS[name]]
    general = [name for name in ("service", "arrival", "patience") if queue[name] and not exponential_rate(queue[name])]
    changes: list[dict[str, Any]] = [{name: fitted for name in general if not _has_phases(queue[name])}]
    if queue["servers"].is_number and queue["servers"] is not sp.oo:
        changes.insert(0, {"servers": sp.ceiling(queue["servers"])})
    changes += [{name: plain} for name in general] + [dict.fromkeys(general, plain)]
    changes += [{name: DEFAULTS[name]} for name in extras]
    changes.append(dict.fromkeys(general, plain) | {name: DEFAULTS[name] for name in extras})
    change = next(x for x in changes if theory({**queue, **x}))
    written = {name: _pasted(value) for name, value in {**queue, **change}.items() if value != DEFAULTS.get(name)}
    for name, law in change.items():
        if law is fitted:
            written[name] = f"sq.fit_phases({_pasted(queue[name])}, phases=3)"
        elif law is plain:
            written[name] = _pasted(1 / queue[name].symbolic.mean().expr)
    call = ", ".join(value if name in ("arrival", "service") else f"{name}={value}" for name, value in written.items())
    return ModelError(
        f"symq has no exact method for the {kendall(queue)} queue. The nearest that it solves has another "
        f"{' and '.join(change)}, and so only approximates it: sq.Queue({call})"
    )
