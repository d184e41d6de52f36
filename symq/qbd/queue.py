"""A QBD queue whose arrivals and services come in matrix-geometric batches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import NDArray

from symq.algebra.assignment import Condition, require_numbers, stable
from symq.algebra.decide import positive
from symq.algebra.defined import Phrase, parameters_of
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import Steps
from symq.algebra.symbols import equation
from symq.errors import ModelError, UnstableError
from symq.model import Model, Summary
from symq.numeric.exact import option, whole
from symq.numeric.kinds import BySize, Number, Table, Vector
from symq.numeric.limits import check_limit
from symq.numeric.matrices import Balls, settle_arrays, size
from symq.numeric.matrices_exact import Exact, RationalMatrix, frozen, pattern_of
from symq.numeric.precision import bits_for, checked_dps, settle_each, sign_of, working_precision
from symq.qbd import by_phase, constructions, reading
from symq.qbd.algorithms import ALGORITHMS, fastest
from symq.qbd.blocks import Blocks, balls_of, require_one_stationary_law
from symq.qbd.constructions import ARRIVAL_NAMES, SERVICE_NAMES
from symq.qbd.formulas import QueueFormulas
from symq.qbd.lengths import INSTANTS, QBDLength
from symq.qbd.results import AgeProcess, Matrices
from symq.qbd.sojourn import QBDSojourn
from symq.qbd.solution import QBDSolution
from symq.results import Solved

_AGE_METHODS = ("relation", "iteration")
_SUBSCRIPTS = {"XA": "X_A", "YA": "Y_A", "XS": "X_S", "YS": "Y_S"}


class BatchQBD(Solved[QBDSolution]):
    """An FCFS queue driven by a Markov chain of N phases, with matrix-geometric batches.

    k tasks arrive at the rates F·XAᵏ⁻¹·YA, and k are served at the rates B·XSᵏ⁻¹·YS; a service batch larger than the
    queue empties it. L holds the other moves, and L0 those of an empty queue. The rows of L + F + B and of L0 + F sum
    to 0, and those of XA + YA and XS + YS to 1. Without the batch matrices it is an ordinary QBD queue.

    >>> q = sq.BatchQBD(L0=[[-2, 1], [1, -3]], L=[[-6, 1], [1, -6]], F=[[1, 0], [0, 2]], B=[[4, 0], [1, 2]])
    >>> q.queue_length().mean(dps=20)
    0.71594407026579548608
    >>> round(q.sojourn().mean() * float(q.arrival_rate), 12)
    0.715944070266
    """

    L0: Exact
    L: Exact
    F: Exact
    B: Exact
    XA: Exact
    YA: Exact
    XS: Exact
    YS: Exact
    _blocks: Blocks

    def __init__(
        self,
        L0: Table | Number,
        L: Table | Number,
        F: Table | Number,
        B: Table | Number,
        XA: Table | Number | None = None,
        YA: Table | Number | None = None,
        XS: Table | Number | None = None,
        YS: Table | Number | None = None,
    ) -> None:
        empty = reading.read(L0, "L0", any_diagonal=True)
        order = len(empty.rows)
        busy = reading.read(L, "L", order, any_diagonal=True)
        forward, backward = reading.read(F, "F", order), reading.read(B, "B", order)
        blocks = Blocks(
            reading.generator(empty, forward),
            reading.generator(busy, forward, backward),
            forward.entries,
            backward.entries,
            *reading.batches(XA, YA, ("XA", "YA"), order),
            *reading.batches(XS, YS, ("XS", "YS"), order),
        ).map(frozen)
        self._build(blocks, **blocks._asdict())

    def _build(self, blocks: Blocks, **parameters: Any) -> None:
        self.__dict__.update(blocks._asdict() | parameters, _blocks=blocks)
        require_one_stationary_law(blocks.map(pattern_of), self._core.pattern())
        Model.__init__(self, **parameters)
        if not self.free_symbols:
            self._require_stability()

    def _conditions(self) -> Iterator[Condition]:
        for name, matrix in self._blocks._asdict().items():
            for (i, j), entry in matrix.todok().items() if isinstance(matrix, sp.MatrixBase) else ():
                if (i != j or name not in ("L0", "L")) and parameters_of(entry):
                    yield Condition(entry, f"{name}: row {i} must not have a negative entry", or_zero=True)
        if self.free_symbols:
            yield stable(self.load.expr, "F: the queue")

    def _new_core(self) -> QBDSolution:
        return QBDSolution(self._blocks)

    def _require_stability(self) -> None:
        if sign_of(lambda: self._core.state().margin()) <= 0:
            up, down = settle_each(
                lambda sides: [self._core.state().drifts()[i] for i in sides], [0, 1], None, "a drift"
            )
            load = up / down if down else math.inf
            raise UnstableError(
                f"F and B: the queue is unstable: its upward drift {up:.12g} must be below its downward drift "
                f"{down:.12g}, so its load is {load:.12g}",
                load,
            )

    @classmethod
    def from_bmaps(
        cls,
        D0: Table | Number,
        D1: Table | Number,
        S0: Table | Number,
        S1: Table | Number,
        XA: Table | Number | None = None,
        YA: Table | Number | None = None,
        XS: Table | Number | None = None,
        YS: Table | Number | None = None,
    ) -> BatchQBD:
        """Independent batch MAPs: k tasks arrive at the rates D1·XAᵏ⁻¹·YA, and k are served at S1·XSᵏ⁻¹·YS.

        The service process rests while the queue is empty. Its phase runs fastest in the N phases of the queue.

        >>> sq.BatchQBD.from_bmaps(D0=-1, D1=1, S0=[[-4, 4], [0, -4]], S1=[[0, 0], [4, 0]]).sojourn().mean()
        0.875
        """
        return IndependentQBD((D0, D1, XA, YA), (S0, S1, XS, YS))

    @classmethod
    def from_maps(
        cls,
        D0: Table | Number,
        D1: Table | Number,
        S0: Table | Number,
        S1: Table | Number,
        arrival_sizes: tuple[Vector, Table] | None = None,
        service_sizes: tuple[Vector, Table] | None = None,
    ) -> BatchQBD:
        """MAP/MAP/1 with discrete phase-type batches. Each of the sizes is a pair (α, A), with P(k) = αAᵏ⁻¹(1 − A1).

        >>> pairs = [1, 0], [[0, 1], [0, 0]]
        >>> sq.BatchQBD.from_maps(D0=-1, D1=1, S0=-4, S1=4, arrival_sizes=pairs).queue_length().mean()
        1.5
        """
        arrival = constructions.with_phase_type_batches(D0, D1, arrival_sizes, ARRIVAL_NAMES, "arrival_sizes")
        service = constructions.with_phase_type_batches(S0, S1, service_sizes, SERVICE_NAMES, "service_sizes")
        return IndependentQBD(arrival, service)

    @classmethod
    def from_modulated(
        cls,
        generator: Table,
        arrivals: Number | Vector,
        services: Number | Vector,
        arrival_ratios: Number | Vector = 0,
        service_ratios: Number | Vector = 0,
    ) -> BatchQBD:
        """MM CPP/GE/1. In phase i of the `generator`, batches come and are served at the i-th rates.

        Their sizes are geometric, P(k) = (1 − r)rᵏ⁻¹, with the i-th ratios. A lone number serves for every phase.

        >>> sq.BatchQBD.from_modulated([[-1, 1], [1, -1]], arrivals=[1, 2], services=4, arrival_ratios=0.5).load.evalf()
        0.75
        """
        return BatchQBD(**constructions.modulated(generator, arrivals, services, arrival_ratios, service_ratios))

    @classmethod
    def from_rates(cls, arrivals: BySize, departures: BySize) -> BatchQBD:
        """A `BatchQueue` without its special arrivals. A departure larger than the queue takes all of it.

        >>> rates = [2, 1], [2, 10]
        >>> sq.BatchQBD.from_rates(*rates).queue_length().mean() < sq.BatchQueue(*rates).queue_length().mean()
        True
        """
        arrival = constructions.poisson_batches(arrivals, ARRIVAL_NAMES, "arrivals")
        return IndependentQBD(arrival, constructions.poisson_batches(departures, SERVICE_NAMES, "departures"))

    @property
    def phases(self) -> int:
        """N, the order of the matrices.

        >>> sq.BatchQBD.from_rates([0, 1], 6).phases
        2
        """
        return int(self.L.shape[0])

    @property
    def is_independent(self) -> bool:
        """Whether the queue was built from independent arrival and service processes.

        >>> sq.BatchQBD.from_rates([0, 1], 6).is_independent
        True
        """
        return False

    @property
    @derived
    def upward_drift(self) -> Formula:
        """θF(I − XA)⁻¹1: the rate at which tasks arrive while the queue is long, when θ is the stationary phase.

        >>> sq.BatchQBD.from_rates([0, 1], 6).upward_drift.evalf()
        2.0
        """
        return self._shared(QueueFormulas).drift("up")

    @property
    @derived
    def downward_drift(self) -> Formula:
        """θB(I − XS)⁻¹1: the rate at which tasks are served while the queue is long.

        >>> sq.BatchQBD.from_rates([0, 1], 6).downward_drift.evalf()
        6.0
        """
        return self._shared(QueueFormulas).drift("down")

    @property
    @derived
    def load(self) -> Formula:
        """The upward drift over the downward one. By (5) the queue is stable if it is below 1.

        >>> sq.BatchQBD.from_rates([0, 1], 6).load.evalf(dps=5)
        0.33333
        """
        return self._shared(QueueFormulas).load()

    @property
    @derived
    def arrival_rate(self) -> Formula:
        """λ = π₀F(I − R̂)⁻¹1, the tasks that arrive in a unit of time, in the long run.

        >>> sq.BatchQBD.from_rates([0, 1], 6).arrival_rate.evalf()
        2.0
        """
        return self._shared(QueueFormulas).arrival_rate()

    def equations(self) -> Steps:
        """The matrix equations for R̂, V, H and π₀, which print as text or LaTeX. With one phase they are solved.

        >>> print(sq.BatchQBD.from_rates(1, 3).equations()[-1])
        With one phase the last of the three is a quadratic. Divide out its root 1, and solve.
             Rhat = 1/3
             V = 1/3
             H = 1/3
             pi0 = 2/3
        """
        return Steps(self._shared(QueueFormulas).solving())

    def matrices(self, method: str | None = None, dps: int | None = None) -> Matrices:
        """R̂, V and H, by "functional" iteration, by "newton", or by "cyclic" reduction on the QBD of order 3N.

        The default is the fastest for this N. Each runs in double precision, and its result is refined.

        >>> sq.BatchQBD.from_rates(1, 3).matrices("newton", dps=20).R
        array([[0.33333333333333333333]], dtype=object)
        """
        self._require_numbers()
        chosen = fastest(self.phases) if method is None else option(method, "method", list(ALGORITHMS))
        dps, steps = checked_dps(dps), []

        def compute() -> list[Any]:
            *solution, count = self._core.state().by(chosen)
            steps.append(count)
            return [matrix.array() for matrix in solution]

        found = settle_arrays(compute, dps, "R, V and H")
        with working_precision(bits_for(dps) + 64):
            m = self._blocks.map(balls_of)
            R, V, H = (Balls.of(x if dps is None else np.vectorize(arb, otypes=[object])(x)) for x in found)
            misses = {"R": m.XA + V @ m.F - R, "V": H @ m.YS + V @ m.L + m.YA, "H": R @ (V @ m.B + H @ m.XS) - H}
            residuals = {name: float(size(miss)) for name, miss in misses.items()}
        return Matrices(found[0], found[1], found[2], residuals, chosen, steps[-1])

    def age_process(self, method: str = "relation", dps: int | None = None) -> AgeProcess:
        """Theorems 8 and 9 for independent processes, with T by the "relation" (78) or the "iteration" of Algorithm 4.

        >>> sq.BatchQBD.from_rates(1, 3).age_process("iteration").initial
        array([2.])
        """
        self._require_numbers()
        chosen = option(method, "method", _AGE_METHODS)

        def compute() -> list[Any]:
            T, X, initial, closing = self._core.age().process(chosen)
            return [T.array(), X.array(), initial.array()[0], closing.array()[:, 0]]

        return AgeProcess(*settle_arrays(compute, dps, "the age process"))

    def queue_length(self, at: str = "time") -> QBDLength:
        """The number of tasks at a random "time", or just after each task's "arrival", "service" or "departure".

        By (31) to (33), P(N = n) is π₀FR̂ⁿ⁻¹ times V1, 1/λ or H1/μ. As in Theorem 2, "service" counts every place in a
        service batch, those that find no task too. "departure" counts only the tasks that leave.

        >>> sq.BatchQBD.from_rates(1, 2).queue_length(at="arrival").pmf([0, 1, 2])
        array([0.  , 0.5 , 0.25])
        """
        return self._queue_length(option(at, "at", list(INSTANTS)))

    @derived
    def _queue_length(self, at: str) -> QBDLength:
        return QBDLength(self, at)

    def level(self, k: int, at: str = "time", dps: int | None = None) -> NDArray[np.generic]:
        """The chances of k tasks, by phase: πₖ at a random "time", xₖ after an "arrival", or yₖ after a "service".

        These are Corollary 1's vectors. With "batch" it is x′ₖ of (50), with the phase at the batch's end.

        >>> sq.BatchQBD.from_modulated([[-1, 1], [1, -1]], [1, 2], 4).level(0).round(4)
        array([0.3431, 0.2819])
        """
        self._require_numbers()
        level, moment = whole(k, "k"), option(at, "at", by_phase.MOMENTS)
        check_limit("terms", level, f"k: a level of {level}")
        return settle_arrays(
            lambda: [by_phase.level_vector(self._core.state(), level, moment).array()[0]], dps, "the level"
        )[0]

    def services_within(self, k: int, t: Number, dps: int | None = None) -> NDArray[np.generic]:
        """N(k, t) of (51) and (52): the chances that a long queue serves exactly k tasks in the time t, by phases.

        >>> sq.BatchQBD.from_rates(1, 2).services_within(1, 1, dps=10)
        array([[0.2706705665]], dtype=object)
        """
        self._require_numbers()
        count, time = whole(k, "k"), positive(t, "t", or_zero=True)
        require_numbers(parameters_of(time), "t")
        return settle_arrays(
            lambda: [by_phase.services_within(self._core.state(), count, real_ball(time)).array()], dps, "N(k, t)"
        )[0]

    def sojourn(self, method: str | None = None) -> QBDSojourn:
        """The time that a task spends in the queue.

        The "general" method is Theorem 6, of order N². Independent processes have a form of order N, by the "relation"
        (78), which is then the default, or by the "iteration" of Algorithm 4. All give the same law.

        >>> sq.BatchQBD.from_rates([1, 1], 6).sojourn().mean(dps=20)
        0.44444444444444444444
        """
        default = "relation" if self.is_independent else "general"
        chosen = default if method is None else option(method, "method", ("general", *_AGE_METHODS))
        if chosen != "general" and not self.is_independent:
            raise ModelError(f"method: {chosen!r} needs independent processes; use from_bmaps, from_maps or from_rates")
        return self._sojourn(chosen)

    @derived
    def _sojourn(self, method: str) -> QBDSojourn:
        return QBDSojourn(self, method)

    def summary(self, at: str = "time", method: str | None = None) -> Summary:
        """The drifts, the sojourn time by the `method`, and the queue length `at` those instants.

        >>> list(sq.BatchQBD.from_rates([0, 1], 6).summary().laws)
        ['Sojourn time', 'Queue length']
        """
        formulas = {
            "Upward drift": self.upward_drift,
            "Downward drift": self.downward_drift,
            "Arrival rate": self.arrival_rate,
        }
        return Summary(formulas, {"Sojourn time": self.sojourn(method), "Queue length": self.queue_length(at)})

    def _call(self) -> tuple[str, dict[str, Exact]]:
        """The call that builds this queue, without the batch matrices that it could leave out."""
        return "BatchQBD", constructions.without_defaults(self._blocks._asdict())

    def _as_call(self) -> str:
        name, matrices = self._call()
        written = (repr(x) if isinstance(x, RationalMatrix) else str(x.tolist()) for x in matrices.values())
        return f"{name}({', '.join(f'{key}={value}' for key, value in zip(matrices, written, strict=True))})"

    def _phrase(self) -> Phrase:
        name, matrices = self._call()
        if not all(x.is_small() for x in matrices.values() if isinstance(x, RationalMatrix)):
            return [f"{name} with {self.phases} phases"]
        shown = {key: x[0, 0] if x.shape == (1, 1) else sp.ImmutableMatrix(x.tolist()) for key, x in matrices.items()}
        pieces = [
            piece for key, x in shown.items() for piece in (", ", equation(sp.Symbol(_SUBSCRIPTS.get(key, key)), x))
        ]
        return [f"{name}(", *pieces[1:], ")"]


class IndependentQBD(BatchQBD):
    """A `BatchQBD` that keeps its two processes, each as four matrices. See `BatchQBD.from_bmaps`."""

    arrival: tuple[Exact, ...]
    service: tuple[Exact, ...]

    def __init__(self, arrival: Any, service: Any) -> None:
        first = constructions.read_process(arrival, ARRIVAL_NAMES)
        second = constructions.read_process(service, SERVICE_NAMES)
        blocks = Blocks(**constructions.side_by_side(first, second)).map(frozen)
        self._build(blocks, arrival=tuple(map(frozen, first)), service=tuple(map(frozen, second)))

    @property
    def is_independent(self) -> bool:
        return True

    def _new_core(self) -> QBDSolution:
        return QBDSolution(self._blocks, independent=(self.arrival[0], self.service[0]))

    def _call(self) -> tuple[str, dict[str, Exact]]:
        named = dict(zip((*ARRIVAL_NAMES, *SERVICE_NAMES), (*self.arrival, *self.service), strict=True))
        return "BatchQBD.from_bmaps", constructions.without_defaults(named)
