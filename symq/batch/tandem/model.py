"""Two batch queues in tandem."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from symq.algebra.assignment import Condition, stable
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s, z
from symq.batch.condition import special_arrivals_at
from symq.batch.network import BatchNetwork, node_rates
from symq.batch.sojourn import LEAVINGS, TASKS
from symq.batch.tandem.formulas import second_node_function
from symq.batch.tandem.laws import (
    DIRECTIONS,
    TandemJointSojourn,
    first_sojourn,
    sojourn_at,
)
from symq.batch.tandem.pair import Pair, variables
from symq.batch.tandem.steps import second_node
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Finite, Geometric
from symq.laws.joint import JointLaw
from symq.model import Summary
from symq.numeric.exact import option, whole
from symq.numeric.kinds import BySize
from symq.results import Solved

METHODS = ("exact", "decoupled")

_RHO1, _RHO2 = sp.symbols("rho1 rho2")


class BatchTandem(Solved[Pair]):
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

    arrivals: tuple[Rates, Rates]
    departures: tuple[Rates, Rates]

    def __init__(self, arrivals: Iterable[BySize], departures: Iterable[BySize]) -> None:
        inflows = node_rates(arrivals, "arrivals", 2, finite=True, may_be_empty=True)
        Rates.read(inflows[0], "arrivals[0]")
        super().__init__(arrivals=inflows, departures=node_rates(departures, "departures", 2, finite=True))

    def _conditions(self) -> list[Condition]:
        first = stable(self.arrivals[0].tasks / self.departures[0].tasks, "node 0, the first,")
        first.is_open()  # ρ₁ exists only if this holds
        return [first, stable(self._core.inflow().tasks / self.departures[1].tasks, "node 1, the second,")]

    def _new_core(self) -> Pair:
        return Pair(self.arrivals, self.departures)

    # The equilibrium.

    @property
    @derived
    def rho(self) -> tuple[Formula, Formula]:
        """(ρ₁, ρ₂), which solve (3.5). The second node's inflow is A₂(z) + D₁(ρ₁z).

        >>> sq.BatchTandem(([0, 1], []), (6, 4)).rho
        (rho1 = 1/2, rho2 = 3/4)
        """
        first, second = (
            self._formula(self._core.rho()[i], name, self._core.steps(i)) for i, name in enumerate((_RHO1, _RHO2))
        )
        return first, second

    @property
    @derived
    def A0(self) -> tuple[Formula, ...]:
        """Each node's special arrivals, (ρzA(1/ρ) − A(z)) / (1 − ρz), where A is its whole inflow.

        >>> sq.BatchTandem(([0, 1], []), (6, 4)).A0[0]
        A1_0(z) = 2*z
        """
        inflows = call("A1", z), call("A2", z) + call("D1", _RHO1 * z)
        stated = [Step("Add up the node's inflow.", equation(call(f"Lambda_{i + 1}", z), inflows[i])) for i in (0, 1)]
        return tuple(
            self._formula(
                rates(z), call(f"A{i + 1}_0", z), [*self.rho[i].steps, stated[i], special_arrivals_at(str(i + 1))]
            )
            for i, rates in enumerate(self._core.special_arrivals())
        )

    def queue_length(self, node: int | str) -> DiscreteLaw:
        """The number of tasks at node 0 or 1, or "first" or "second". The two numbers are independent.

        >>> sq.BatchTandem(([0, 1], []), (6, 4)).queue_length(1).mean()
        3.0
        """
        which = ("first", "second").index(node) if node in ("first", "second") else whole(node, "node")
        if which > 1:
            raise ModelError(f"node must be 0 or 1, but is {which}")
        return Geometric(self._core.rho()[which], source=self)

    @derived
    def network(self) -> BatchNetwork:
        """The same system as a `BatchNetwork`, which has its throughputs and discard rates.

        >>> sq.BatchTandem(([0, 1], []), (6, 4)).network().throughput[1]
        X_normal_2 = 3
        """
        return BatchNetwork(self.arrivals, self.departures, [[0, 1], [0, 0]], first_number=1)

    @derived
    def reversed(self) -> BatchNetwork:
        """The system in reversed time, with its nodes numbered as before, and the same ρ₁ and ρ₂.

        Node 1 has arrivals D₂(ρ₂z) and departures A₂(z/ρ₂) + D₁(ρ₁z/ρ₂). Only those of the second kind go on to node
        0, whose departures are A₁(z/ρ₁). So it is a network, rather than a tandem.

        >>> sq.BatchTandem(arrivals=(1, 1), departures=(2, 3)).reversed()
        BatchNetwork(arrivals=[[], [2]], departures=[[2], [3]], routing=[[0, 0], [1/2, 0]], first_number=1)
        """
        return self.network()._reversed(self._core.rho())

    # The batch in transit.

    @derived
    def transit_batch(self) -> DiscreteLaw:
        """The size of a batch on its way between the nodes. Its generating function is D₁(ρ₁z) / D₁(ρ₁).

        >>> sq.BatchTandem(arrivals=(1, []), departures=([2, 1], 3)).transit_batch().pmf(2, dps=10)
        0.1314829082
        """
        return Finite([0, *self._core.transit().head], source=self)

    def F(self, task: str = "random") -> Formula:
        """F(z₁, z₂) = E[z₁^J·z₂^K], with J tasks behind the chosen one in a batch in transit, and K ahead.

        For a random task it is (D₁(ρ₁z₁) − D₁(ρ₁z₂)) / (ρ₁(z₁ − z₂)D₁′(ρ₁)).

        >>> sq.BatchTandem(arrivals=(1, []), departures=([0, 2], 3)).F()
        F(z1, z2) = z1/2 + z2/2
        """
        behind, ahead = variables(self, "z1", "z2")
        transit = self._core.transit()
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
        total = sp.Add(
            *(tidy(rate / self._core.first_rho()) * places(size) for size, rate in enumerate(transit.head, 1))
        )
        expr = total / tidy(flux / self._core.first_rho())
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
        (x,), i = variables(self, "x"), index("i")
        total = equation(call(f"G{behind}", x, z, s), sp.Sum(x**i * call("tau", i, behind, z, s), (i, 0, sp.oo)))
        summed = Step("Sum with powers of x over i. The tail is geometric.", total)
        steps = [*self.rho[0].steps, *second_node(self._core, s), summed]
        return self._formula(second_node_function(self._core, behind, x), call(f"G{behind}", x, z, s), steps)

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
            return first_sojourn(self._core, task, batches)
        return self._shared(sojourn_at, task, "second" if node == "second" and batches == "normal" else kind, node)

    def joint_sojourn(self, task: str = "random", batches: str = "normal", method: str = "exact") -> JointLaw:
        """The times (T₁, T₂) at the two nodes, with the options of `sojourn`. Marginals keep both conditions.

        >>> joint = sq.BatchTandem(arrivals=([2, 1], [3, 1]), departures=([2, 10], [8, 1])).joint_sojourn()
        >>> joint.lst(2, "0.5", dps=20), joint.cov(dps=5)
        (0.54979665803515561709, -0.00025941)
        """
        return TandemJointSojourn(self, option(task, "task", TASKS), _kind(batches, method))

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
