"""Open networks with Poisson arrivals, and the sojourn times along their overtake-free paths."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition, stable
from symq.algebra.decide import positive, sign
from symq.algebra.defined import substitute
from symq.algebra.definitions import named
from symq.algebra.field import tidy, tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, n, s
from symq.errors import ModelError, UnstableError
from symq.laws import identities
from symq.laws.combinations import Mixture, checked_law
from symq.laws.continuous import ContinuousLaw, is_from_scipy
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.laws.families import Exponential
from symq.laws.joint import JointLaw
from symq.laws.phase_type import PhaseType
from symq.laws.poisson_input import GeneralLength, GeneralSojourn, pollaczek_khinchine
from symq.laws.sums import Convolution
from symq.markov.balance import balanced
from symq.markov.birth_death import BirthDeathQueue
from symq.model import Summary
from symq.networks.network import Network, per_node, read_routing
from symq.networks.paths import Along, PathTime, PathTimes, by_services, network_summary, reversal_step, served
from symq.networks.visits import NodeWaiting
from symq.numeric.exact import whole
from symq.numeric.graphs import Path, routes_from, transposed
from symq.numeric.kinds import Number, Table, Vector
from symq.numeric.limits import check_limit

_I, _J = index("i"), index("j")


def rate_or_law(service: Any, name: str) -> Any:
    """A user's service: the rate of an exponential one, or any other law as it is."""
    service = checked_law(service, name) if is_from_scipy(service) else service
    if isinstance(service, Exponential):
        return service.rate
    return service if isinstance(service, ContinuousLaw) else positive(service, name)


class OpenNetwork(Network):
    """FCFS nodes with Poisson `arrivals` γᵢ from outside, exponential service `rates` μᵢ, and `routing` pᵢⱼ.

    What a row of the routing lacks is the chance of leaving. The throughputs solve λⱼ = γⱼ + Σᵢ λᵢ·pᵢⱼ, and along an
    overtake-free path the sojourn times are independent, with transforms (μᵢ − λᵢ)/(s + μᵢ − λᵢ).

    The last node of a path may be M/M/c, by `servers`, or M/G/1, by a law in place of its rate. All tasks must
    leave the network after an M/G/1 node.

    >>> tree = sq.OpenNetwork([1, "0.5", 0], [3, 2, 4], [[0, "0.25", "0.75"], [0, 0, 0], [0, 0, 0]])
    >>> print(tree.sojourn([0, 1]).symbolic.pdf())
    f_T(t) = 10*exp(-5*t/4)/3 - 10*exp(-2*t)/3
    >>> sq.OpenNetwork([1, 0], [3, sq.Deterministic("0.5")], [[0, 1], [0, 0]]).sojourn().mean()
    1.25
    """

    arrivals: tuple[sp.Expr, ...]
    rates: tuple[Any, ...]

    def __init__(
        self,
        arrivals: Vector,
        rates: Iterable[Number | ContinuousLaw],
        routing: Table,
        *,
        servers: Sequence[int] | None = None,
    ) -> None:
        services = tuple(rate_or_law(x, f"node {i}: rates[{i}]") for i, x in enumerate(per_node(rates, "rates")))
        size = len(services)
        outside = per_node(arrivals, "arrivals", size)
        given = [] if servers is None else per_node(servers, "servers", size)
        counts = tuple(whole(count, f"node {i}: servers[{i}]", 1) for i, count in enumerate(given))
        super().__init__(
            arrivals=tuple(positive(x, f"node {i}: arrivals[{i}]", or_zero=True) for i, x in enumerate(outside)),
            rates=services,
            routing=read_routing(routing, size),
            servers=counts if set(counts) - {1} else None,
        )

    def _servers(self, node: int) -> int:
        counts = self.parameters["servers"]
        return 1 if counts is None else counts[node]

    def _is_general(self, node: int) -> bool:
        return isinstance(self.rates[node], ContinuousLaw)

    def _conditions(self) -> list[Condition]:
        conditions = list(self._routing_conditions())
        for i, rate in enumerate(self.rates):
            check_limit("phases", self._servers(i), f"node {i}: a count of {self._servers(i)} servers")
            if self._is_general(i) and self._graph()[i]:
                raise ModelError(f"node {i}: its service is not exponential, so all tasks must leave after it")
            if self._is_general(i) and self._servers(i) > 1:
                raise ModelError(f"node {i}: its service is not exponential, so it must have one server")
            conditions.append(Condition(self.arrivals[i], f"node {i}: arrivals[{i}] must not be negative", True))
            if not self._is_general(i):
                conditions.append(Condition(rate, f"node {i}: rates[{i}] must be positive"))
        return conditions + [stable(self._load(i), f"node {i}") for i in range(self.size)]

    @derived
    def _flows(self) -> list[sp.Expr]:
        entries = [i for i, rate in enumerate(self.arrivals) if sign(rate) != 0]
        if not entries:
            raise ModelError("arrivals must be positive at some node")
        reached = sorted(routes_from(self._graph(), entries))
        exits = [i for i in reached if sign(self._leaving(i)) != 0]
        if trapped := set(reached) - routes_from(transposed(self._graph()), exits).keys():
            raise UnstableError(f"node {min(trapped)} is unstable: its tasks can never leave the network", float("inf"))
        return balanced(self.routing - sp.eye(self.size), {i: self.arrivals[i] for i in reached})

    @derived
    def _load(self, node: int) -> sp.Expr:
        rate = self.rates[node]
        mean = rate.symbolic.mean().expr if self._is_general(node) else 1 / rate
        return tidy(self._flows()[node] * mean / self._servers(node))

    def _traffic_step(self) -> Step:
        inflow = call("gamma", _J) + sp.Sum(call("lambda", _I) * call("p", _I, _J), (_I, 0, self.size - 1))
        return Step("Solve the traffic equations.", equation(call("lambda", _J), inflow))

    @property
    @derived
    def throughputs(self) -> tuple[Formula, ...]:
        """The tasks λⱼ that pass each node in a unit of time, from λⱼ = γⱼ + Σᵢ λᵢ·pᵢⱼ.

        >>> sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).throughputs
        (lambda0 = 1, lambda1 = 1)
        """
        steps = [self._traffic_step()]
        return tuple(self._formula(flow, sp.Symbol(f"lambda{i}"), steps) for i, flow in enumerate(self._flows()))

    @property
    @derived
    def loads(self) -> tuple[Formula, ...]:
        """The share ρᵢ of the time that a server of each node is busy: λᵢ/μᵢ with one server.

        >>> sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).loads
        (rho0 = 1/2, rho1 = 1/3)
        """
        steps = [
            self._traffic_step(),
            Step(
                "Multiply by the mean service time 1/μ, and share it among the c servers.",
                equation(call("rho", _J), call("lambda", _J) / (call("c", _J) * call("mu", _J))),
            ),
        ]
        return tuple(self._formula(self._load(i), sp.Symbol(f"rho{i}"), steps) for i in range(self.size))

    def queue_length(self, node: int = 0) -> DiscreteLaw:
        """The number of tasks at a node: P(N = n) = (1 − ρ)ρⁿ with one exponential server.

        >>> sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).queue_length(0).mean()
        1.0
        """
        return self._queue_length(self._node(node))

    @derived
    def _queue_length(self, node: int) -> DiscreteLaw:
        flow, rate, servers = self._flows()[node], self.rates[node], self._servers(node)
        if flow != 0 and self._is_general(node):
            return GeneralLength(GeneralSojourn(flow, rate))
        if flow != 0 and servers > 1:
            return BirthDeathQueue(flow, [busy * rate for busy in range(1, servers + 1)]).queue_length()
        return Geometric(self._load(node), source=self)

    def state_probability(self, counts: Sequence[int] | None = None) -> Formula:
        """The product form π(n₀, n₁, …) = ∏ P(Nᵢ = nᵢ), at the given counts or in the symbols n0, n1, ….

        >>> print(sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).state_probability([1, 0]))
        pi(1, 0) = 1/6
        """
        state = self._counts(counts)
        factors = [substitute(self.queue_length(i).symbolic.pmf().expr, {n: x}) for i, x in enumerate(state)]
        step = Step(
            "By the reversed compound agent theorem, each node is as it would be alone with Poisson arrivals.",
            equation(call("pi", *state), sp.Mul(*(call(f"p_N{i}", x) for i, x in enumerate(state)))),
        )
        return self._formula(sp.Mul(*factors), call("pi", *state), [self._traffic_step(), step])

    @derived
    def reversed(self) -> OpenNetwork:
        """The network in reversed time, with arrivals λᵢ(1 − Σⱼ pᵢⱼ) and routing p′ⱼᵢ = λᵢ·pᵢⱼ/λⱼ.

        >>> sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).reversed().arrivals
        (0, 1)
        """
        if general := [i for i in range(self.size) if self._is_general(i)]:
            raise ModelError(f"node {general[0]}: its service is not exponential, so the reversal is no such network")
        arrivals = [tidy(flow * self._leaving(i)) for i, flow in enumerate(self._flows())]
        return OpenNetwork(arrivals, self.rates, self._reversed_routing(), servers=self.parameters["servers"])

    def _overtaking(self, path: Path) -> str | None:
        if parallel := [node for node in path[:-1] if self._servers(node) > 1]:
            return f"a task can overtake at another server of node {parallel[0]}, which may only end a path"
        return super()._overtaking(path)

    def _ending(self, node: int, start: int) -> sp.Expr:
        return self._leaving(node)

    def _mixture(self, start: int | None) -> dict[Path, sp.Expr]:
        if start is not None:
            return self._journeys(start)
        shares = {i: rate / sp.Add(*self.arrivals) for i, rate in enumerate(self.arrivals) if rate != 0}
        return {path: share * chance for i, share in shares.items() for path, chance in self._journeys(i).items()}

    @derived
    def _visit(self, node: int) -> ContinuousLaw:
        """The time of one visit to a node."""
        flow, rate, servers = self._flows()[node], self.rates[node], self._servers(node)
        if self._is_general(node):
            return GeneralSojourn(flow, rate)
        if servers == 1:
            return Exponential(rate - flow)
        return self._waiting(node) + Exponential(rate)

    @derived
    def _waiting(self, node: int) -> ContinuousLaw:
        flow, rate, servers = self._flows()[node], self.rates[node], self._servers(node)
        if self._is_general(node):
            return GeneralSojourn(flow, rate)._wait()
        queue = BirthDeathQueue(flow, [busy * rate for busy in range(1, servers + 1)])
        waits = named(f"C{node}", tidy_if_shorter(queue._sum_from(servers) / queue._sum_from(0)), positive=True)
        return PhaseType([waits], [[flow - servers * rate]])

    def waiting(self, node: int = 0) -> ContinuousLaw:
        """The time before service starts, in one visit to a node.

        >>> sq.OpenNetwork([1], [4], [["1/2"]]).waiting(0).mean()
        0.25
        """
        return self._kept(NodeWaiting(self, node))

    @property
    @derived
    def mean_sojourn(self) -> Formula:
        """The mean time from entering the network to leaving it, for any routing: Σ E[Nᵢ] / Σ γᵢ.

        >>> sq.OpenNetwork([1], [4], [["1/2"]]).mean_sojourn
        E[T] = 1
        """
        present = sp.Add(*(x * self._visit(i).symbolic.mean().expr for i, x in enumerate(self._flows()) if x != 0))
        nodes = (_J, 0, self.size - 1)
        little = sp.Sum(call("lambda", _J) * Expectation(call("T", _J)), nodes) / sp.Sum(call("gamma", _J), nodes)
        how = "Apply Little's law to each node, and then to the whole network."
        steps = [self._traffic_step(), Step(how, equation(Expectation(sp.Symbol("T")), little))]
        return self._formula(tidy_if_shorter(present / sp.Add(*self.arrivals)), Expectation(sp.Symbol("T")), steps)

    def _transform(self, path: Path, points: Sequence[sp.Expr]) -> sp.Expr:
        visits = (self._visit(node).symbolic.lst().expr for node in path)
        return sp.Mul(*(substitute(visit, {s: point}) for visit, point in zip(visits, points, strict=True)))

    def _path_steps(self, paths: Mapping[sp.Expr, Along]) -> list[Step]:
        """A node with several servers or a general service can only end a path, and has a step of its own."""
        special = {j: x for along in paths.values() for j, x in along if self._is_general(j) or self._servers(j) != 1}
        by_tasks, products = {}, []
        for name, along in paths.items():
            plain = [(j, x) for j, x in along if j not in special]
            rest = sp.Mul(*(call(f"T{j}*", x) for j, x in along if j in special))
            spares = ((sp.Symbol(f"mu{j}") - sp.Symbol(f"lambda{j}"), x) for j, x in plain)
            by_tasks[name] = by_services(plain) * rest
            products.append(equation(name, sp.Mul(*(spare / (x + spare) for spare, x in spares)) * rest))
        steps = [self._traffic_step(), *[reversal_step(by_tasks)] * any(x.has(Expectation) for x in by_tasks.values())]
        steps.append(
            Step(
                "The lengths that an arriving task sees are independent, so the nodes' transforms multiply.", *products
            )
        )
        return steps + [self._node_step(j, x) for j, x in special.items()]

    def _node_step(self, node: int, point: sp.Expr) -> Step:
        rate, inflow, waits = (sp.Symbol(f"{name}{node}") for name in ("mu", "lambda", "C"))
        if self._is_general(node):
            return pollaczek_khinchine(str(node), point)
        spare = self._servers(node) * rate - inflow
        wait = 1 - waits + waits * spare / (point + spare)
        return Step(
            "At a node with several servers, a task waits with the chance C of Erlang's formula, for an exponential "
            "time.",
            equation(call(f"T{node}*", point), wait * served(node, point)),
        )

    def sojourn(self, path: Sequence[int] | None = None, *, start: int | None = None) -> ContinuousLaw:
        """The time along an overtake-free path, given that a task follows it; `probability()` is the chance of that.

        With no path it is the time until a task leaves, from its entry or from its arrival at node `start`: a mixture
        over the paths, all of which must be overtake-free.

        >>> sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).sojourn([0, 1]).symbolic.pdf()
        f_T(t) = 2*exp(-t) - 2*exp(-2*t)
        """
        return self._kept(OpenPathTime(self, path, start))

    def joint_sojourn(self, path: Sequence[int]) -> JointLaw:
        """The joint law of the times at the nodes of an overtake-free path. They are independent.

        >>> sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).joint_sojourn([0, 1]).symbolic.lst()
        T*(s1, s2) = 2/((s1 + 1)*(s2 + 2))
        """
        return self._kept(OpenPathTimes(self, path))

    def summary(self, path: Sequence[int] | None = None, node: int = 0) -> Summary:
        """The throughputs and loads, the sojourn time on `path` or in the network, and the length at `node`.

        >>> list(sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).summary().laws)[0]
        'Sojourn time'
        """
        formulas = {f"Throughput of node {i}": flow for i, flow in enumerate(self.throughputs)}
        formulas |= {f"Load of node {i}": load for i, load in enumerate(self.loads)}
        return network_summary(self, formulas, path, node)


class OpenPathTime(PathTime[None]):
    """See `OpenNetwork.sojourn`."""

    model: OpenNetwork

    @derived
    def _sums(self) -> list[tuple[sp.Expr, Convolution]]:
        return [(chance, Convolution(map(self.model._visit, path))) for path, chance in self._mixture().items()]

    @derived
    def _mixed(self) -> Mixture:
        return Mixture(*zip(*self._sums(), strict=True))

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self._mixed().facts.support()

    def _lst(self, point: acb) -> acb:
        return self._mixed().facts.transform(point)

    def _moment(self, order: int) -> arb:
        return self._mixed().facts.moment(order)

    def _by_path(self, query: str) -> Formula:
        """With symbols, a sum over the paths reads far better than residues over one denominator."""
        total = getattr(self._mixed().symbolic, query)().expr
        return self._formula(
            total,
            steps=[
                *self._steps(),
                identities.inversion("T", query, "Invert each path's transform by partial fractions."),
            ],
        )

    def _pdf_formula(self) -> Formula:
        return self._by_path("pdf") if self.free_symbols else super()._pdf_formula()

    def _sf_formula(self) -> Formula:
        return self._by_path("sf") if self.free_symbols else super()._sf_formula()

    def _moment_formula(self, order: int) -> Formula:
        if order > 2:
            return super()._moment_formula(order)

        def of_sum(parts: Sequence[ContinuousLaw]) -> sp.Expr:
            mean = sp.Add(*(part.symbolic.mean().expr for part in parts))
            return mean if order == 1 else mean**2 + sp.Add(*(part.symbolic.var().expr for part in parts))

        moment = sp.Add(*(chance * of_sum(total.parts) for chance, total in self._sums()))
        step = identities.differentiation("T", order, "Differentiate. Along a path the means and the variances add.")
        return self._formula(moment, steps=[*self._steps(), step])


class OpenPathTimes(PathTimes[None]):
    """See `OpenNetwork.joint_sojourn`."""

    def _lst(self, points: Sequence[acb]) -> acb:
        return math.prod(
            self.model._visit(node).facts.transform(point) for node, point in zip(self.path, points, strict=True)
        )

    def _cross_moment_formula(self, i: int, j: int) -> sp.Expr:
        return self.marginal(i).symbolic.mean().expr * self.marginal(j).symbolic.mean().expr

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return query == "cov"
