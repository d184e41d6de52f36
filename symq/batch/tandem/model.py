"""Two batch queues in tandem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition, stable
from symq.algebra.definitions import named
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s, z
from symq.batch import equilibrium
from symq.batch.network import BatchNetwork, node_rates
from symq.batch.queue import BatchQueue
from symq.batch.sojourn import LEAVINGS, TASKS
from symq.batch.tandem.arithmetic import Node, Stream
from symq.batch.tandem.digits import Digits
from symq.batch.tandem.formulas import SECOND_NODE, Formulas, second_node_function
from symq.batch.tandem.laws import DIRECTIONS, JOINT_NOTATION, TandemJointSojourn, TandemSojourn
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Finite, Geometric
from symq.laws.joint import JointLaw
from symq.model import Model, Summary
from symq.numeric.exact import option, whole

METHODS = ("exact", "decoupled")

_RHO1, _RHO2 = sp.symbols("rho1 rho2")
_BACKWARD = {"random": "random", "first": "last", "last": "first"}


class BatchTandem(Model):
    """Two minimal discard queues, the first of which sends its full batches on to the second.

    `arrivals` and `departures` are pairs of rates by batch size, as for `BatchQueue` but with a largest size. The
    second node's outside arrivals may be empty. The lengths are independent, with P(Nᵢ = n) = (1 − ρᵢ)ρᵢⁿ. Formulas
    call the nodes 1 and 2, and a pair or an index counts them from 0.

    >>> tandem = sq.BatchTandem(arrivals=([2, 1], [3, 1]), departures=([2, 10], [8, 1]))
    >>> tandem.rho[1].evalf(dps=20)
    0.88262787684648176434
    >>> tandem.sojourn().pdf("0.5", dps=25)
    0.7524677721658068311889851
    """

    _notation = JOINT_NOTATION
    arrivals: tuple[Rates, Rates]
    departures: tuple[Rates, Rates]

    def __init__(self, arrivals: Any, departures: Any) -> None:
        inflows = node_rates(arrivals, "arrivals", 2, finite=True, may_be_empty=True)
        Rates.read(inflows[0], "arrivals[0]")
        super().__init__(arrivals=inflows, departures=node_rates(departures, "departures", 2, finite=True))

    def _conditions(self) -> list[Condition]:
        first = stable(self.arrivals[0].tasks / self.departures[0].tasks, "node 0, the first,")
        first.is_open()  # ρ₁ exists only if this holds
        return [first, stable(self._inflow().tasks / self.departures[1].tasks, "node 1, the second,")]

    # The equilibrium.

    @derived
    def _first_rho(self) -> sp.Expr:
        return equilibrium.minimal_rho(self.arrivals[0], self.departures[0], "rho1")

    @derived
    def _transit(self) -> Rates:
        return self.departures[0].tilted(self._first_rho())

    def _inflow(self) -> Rates:
        return self.arrivals[1] + self._transit()

    @derived
    def _rho(self) -> tuple[sp.Expr, sp.Expr]:
        return self._first_rho(), equilibrium.minimal_rho(self._inflow(), self.departures[1], "rho2")

    @derived
    def _special_arrivals(self) -> tuple[Rates, ...]:
        inflows = self.arrivals[0], self._inflow()
        return tuple(map(equilibrium.special_arrivals, inflows, self.departures, self._rho()))

    @derived
    def _decays(self) -> tuple[sp.Expr, ...]:
        """κ = D(1) − D(ρ), the rate at which the tail of each sojourn falls."""
        return tuple(rates.total - rates(rho) for rates, rho in zip(self.departures, self._rho(), strict=True))

    @derived
    def _clock_rate(self) -> sp.Expr:
        """A bound on the rate of events, forward in time and backward. An empty node has special arrivals instead."""
        excess = (
            special.total - rates.total
            for special, rates in zip(self._special_arrivals(), self.departures, strict=True)
        )
        usual = sp.Add(*(rates.total for rates in (*self.arrivals, *self.departures)))
        return usual + named("epsilon", sp.Max(0, *excess, evaluate=False))

    def _nodes(self, convert: Callable[[str, sp.Expr], Any]) -> tuple[Node, Node]:
        """The nodes in other scalars. `convert` gets each derived quantity's name and its value."""

        def node(i: int) -> Node:
            return Node(
                Stream.of(self.arrivals[i], f"a{i + 1}", convert),
                Stream.of(self._special_arrivals()[i], f"a{i + 1}_0", convert),
                Stream.of(self.departures[i], f"d{i + 1}", convert),
                convert(f"rho{i + 1}", self._rho()[i]),
                convert(f"kappa{i + 1}", self._decays()[i]),
            )

        return node(0), node(1)

    def _variables(self, *names: str) -> list[sp.Symbol]:
        if clashes := sorted({symbol.name for symbol in self.free_symbols} & set(names)):
            raise ModelError(f"the symbol {clashes[0]} is a variable of this result; use another name for the rate")
        return [sp.Symbol(name) for name in names]

    @property
    @derived
    def rho(self) -> tuple[Formula, Formula]:
        """(ρ₁, ρ₂), which solve (3.5). The second node's inflow is A₂(z) + D₁(ρ₁z).

        >>> sq.BatchTandem(([0, 1], []), (6, 4)).rho
        (rho1 = 1/2, rho2 = 3/4)
        """
        rates = [
            equation(call(f"{letter}{i + 1}", z), pair[i](z))
            for i in (0, 1)
            for letter, pair in (("A", self.arrivals), ("D", self.departures))
        ]
        stated = Step("The generating functions of the rates by batch size.", *rates)
        first = Step(
            "The first node is a minimal discard queue. Clear the denominators of (3.2), and divide out the root 1.",
            equation(call("A1", 1 / _RHO1) + call("D1", _RHO1), call("A1", 1) + call("D1", 1)),
        )
        second = Step(
            "Its full batches reach the second node at the rates D₁(ρ₁z), which gives (3.5).",
            equation(
                call("A2", 1 / _RHO2) + call("D1", _RHO1 / _RHO2) + call("D2", _RHO2),
                call("A2", 1) + call("D1", _RHO1) + call("D2", 1),
            ),
        )
        return (
            self._formula(self._rho()[0], _RHO1, [stated, first]),
            self._formula(self._rho()[1], _RHO2, [stated, first, second]),
        )

    @property
    @derived
    def A0(self) -> tuple[Formula, ...]:
        """Each node's special arrivals, (ρzA(1/ρ) − A(z)) / (1 − ρz), where A is its whole inflow.

        >>> sq.BatchTandem(([0, 1], []), (6, 4)).A0[0]
        A1_0(z) = 2*z
        """
        step = Step("Solve (3.1) for A₀, with the node's whole inflow as its arrivals.")
        return tuple(
            self._formula(rates(z), call(f"A{i + 1}_0", z), [*self.rho[i].steps, step])
            for i, rates in enumerate(self._special_arrivals())
        )

    def queue_length(self, node: int | str) -> DiscreteLaw:
        """The number of tasks at node 0 or 1, or "first" or "second". The two numbers are independent.

        >>> sq.BatchTandem(([0, 1], []), (6, 4)).queue_length(1).mean()
        3.0
        """
        which = ("first", "second").index(node) if node in ("first", "second") else whole(node, "node")
        if which > 1:
            raise ModelError(f"node must be 0 or 1, but is {which}")
        return Geometric(self._rho()[which], source=self)

    @derived
    def network(self) -> BatchNetwork:
        """The same system as a `BatchNetwork`, which has its throughputs and discard rates.

        >>> sq.BatchTandem(([0, 1], []), (6, 4)).network().throughput[1]
        X_normal_1 = 3
        """
        return BatchNetwork(self.arrivals, self.departures, [[0, 1], [0, 0]])

    @derived
    def reversed(self) -> BatchNetwork:
        """The system in reversed time, with its nodes numbered as before, and the same ρ₁ and ρ₂.

        Node 1 has arrivals D₂(ρ₂z) and departures A₂(z/ρ₂) + D₁(ρ₁z/ρ₂). Only those of the second kind go on to node
        0, whose departures are A₁(z/ρ₁). So it is a network, rather than a tandem.

        >>> sq.BatchTandem(arrivals=(1, 1), departures=(2, 3)).reversed()
        BatchNetwork(arrivals=[[], [2]], departures=[[2], [3]], routing=[[0, 0], [1/2, 0]])
        """
        return self.network()._reversed(self._rho())

    # The batch in transit.

    @derived
    def transit_batch(self) -> DiscreteLaw:
        """The size of a batch on its way between the nodes. Its generating function is D₁(ρ₁z) / D₁(ρ₁).

        >>> sq.BatchTandem(arrivals=(1, []), departures=([2, 1], 3)).transit_batch().pmf(2, dps=10)
        0.1314829082
        """
        return Finite([0, *self._transit().head], source=self)

    def F(self, task: str = "random") -> Formula:
        """F(z₁, z₂) = E[z₁^J·z₂^K], with J tasks behind the chosen one in a batch in transit, and K ahead.

        For a random task it is (D₁(ρ₁z₁) − D₁(ρ₁z₂)) / (ρ₁(z₁ − z₂)D₁′(ρ₁)).

        >>> sq.BatchTandem(arrivals=(1, []), departures=([0, 2], 3)).F()
        F(z1, z2) = z1/2 + z2/2
        """
        behind, ahead = self._variables("z1", "z2")
        transit = self._transit()
        places = {
            "random": lambda size: sp.Add(*(behind**j * ahead ** (size - 1 - j) for j in range(size))),
            "first": lambda size: behind ** (size - 1),
            "last": lambda size: ahead ** (size - 1),
        }[option(task, "task", TASKS)]
        flux = transit.tasks if task == "random" else transit.total
        step = Step(
            f"A batch of k leaves the first node at the rate dₖρ₁ᵏ, whatever it leaves behind. Take its {task} task.",
            equation(call("D1", _RHO1 * z), transit(z)),
        )
        total = sp.Add(*(tidy(rate / self._first_rho()) * places(size) for size, rate in enumerate(transit.head, 1)))
        expr = total / tidy(flux / self._first_rho())
        shortest = min(expr, tidy(expr), key=sp.count_ops)
        return self._formula(shortest, call("F", behind, ahead), [*self.rho[0].steps, step])

    # Sojourn times.

    def G(self, j: int) -> Formula:
        """Gⱼ(x, z; s), the solution of Proposition 4.2.4. It is rational, since the Rouché roots cancel.

        Its coefficient of xⁱzᵏ is the transform of the remaining time at the second node, on the event of a normal
        departure, with k tasks ahead, j behind, and i at the first node. The symbol x is `sympy.Symbol("x")`.

        >>> sq.BatchTandem(arrivals=(1, 1), departures=(2, 3)).G(0)
        G0(x, z, s) = 3/((1 - x)*(s + 3 - 3*z))
        """
        return self._G(whole(j, "j"))

    @derived
    def _G(self, behind: int) -> Formula:
        (x,) = self._variables("x")
        steps = [*self.rho[0].steps, *SECOND_NODE, Step("Sum with powers of x over i. The tail is geometric.")]
        return self._formula(second_node_function(self, behind, x), call(f"G{behind}", x, z, s), steps)

    def sojourn(
        self, task: str = "random", node: str = "both", batches: str = "normal", method: str = "exact"
    ) -> ContinuousLaw:
        """The time that the "random", "first" or "last" task of a batch in transit spends at a `node`, or at "both".

        The time at both is given that the task arrived and leaves in normal batches. That at the "first" is given a
        normal arrival alone, and that at the "second" a normal departure alone. `probability()` is the chance of the
        condition, and batches="any" drops it.

        method="decoupled" is the thesis's (4.6), an approximation. It changes only the time at both nodes in normal
        batches, since in every other case the two methods give the same, exact law.

        >>> tandem = sq.BatchTandem(arrivals=([2, 1], [3, 1]), departures=([2, 10], [8, 1]))
        >>> tandem.sojourn().lst(1, dps=9), tandem.sojourn(method="decoupled").lst(1, dps=9)
        (0.455072631, 0.457860991)
        """
        task, node, kind = option(task, "task", TASKS), option(node, "node", list(DIRECTIONS)), _kind(batches, method)
        if node == "first":
            return self._reversed_first().sojourn(_BACKWARD[task], batches)
        return self._sojourn(task, "second" if node == "second" and batches == "normal" else kind, node)

    def joint_sojourn(self, task: str = "random", batches: str = "normal", method: str = "exact") -> JointLaw:
        """The times (T₁, T₂) at the two nodes, with the options of `sojourn`. Marginals keep both conditions.

        >>> joint = sq.BatchTandem(arrivals=([2, 1], [3, 1]), departures=([2, 10], [8, 1])).joint_sojourn()
        >>> joint.lst(2, "0.5", dps=20), joint.cov(dps=5)
        (0.54979665803515561709, -0.00025941)
        """
        return TandemJointSojourn(self, option(task, "task", TASKS), _kind(batches, method))

    @derived
    def _reversed_first(self) -> BatchQueue:
        """The batches in transit are this queue's arrivals, back to front."""
        return BatchQueue(self._transit(), self.arrivals[0].tilted(1 / self._first_rho()))

    @derived
    def _sojourn(self, task: str, kind: str, node: str) -> ContinuousLaw:
        # Where one condition is empty, a marginal is the plain law at one node, and needs no roots.
        if node == "first" and (kind == "overtake_free" or (kind == "exact" and len(self.departures[1].head) == 1)):
            return self.sojourn(task, node, "normal" if kind == "exact" else "any")
        return TandemSojourn(self, task, kind, node)

    def _is_conditioned(self, kind: str) -> bool:
        """Whether the condition can fail: by a special arrival at the first node, or a discard at the second."""
        special = kind != "second" and len(self.arrivals[0].head) > 1
        return kind != "overtake_free" and (special or len(self.departures[1].head) > 1)

    @derived
    def _digits(self, task: str, kind: str) -> Digits:
        return Digits(self, task, kind)

    @derived
    def _formulas(self, task: str, kind: str) -> Formulas:
        return Formulas(self, task, kind)

    def summary(
        self, task: str = "random", node: str = "both", batches: str = "normal", method: str = "exact"
    ) -> Summary:
        """The equilibrium, the batch in transit, and the sojourn time that the options choose.

        >>> list(sq.BatchTandem(([0, 1], []), (6, 4)).summary().laws)
        ['Total sojourn time']
        """
        law = self.sojourn(task, node, batches, method)
        formulas: dict[str, Formula] = {}
        for name, rho, special in zip(("first", "second"), self.rho, self.A0, strict=True):
            formulas |= {
                f"Probability that the {name} node is busy": rho,
                f"Special arrivals at the {name} node": special,
            }
        formulas["Place in a batch in transit"] = self.F(task)
        return Summary(formulas, {"Total sojourn time" if node == "both" else f"Time at the {node} node": law})


def _kind(batches: str, method: str) -> str:
    """The name of the joint transform."""
    method = option(method, "method", METHODS)
    return method if option(batches, "batches", LEAVINGS) == "normal" else "overtake_free"
