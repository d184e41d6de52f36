from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from scipy.linalg import expm

import symq as sq
from symq.checks.qbd.chain import Truncation
from symq.checks.qbd.claims import QBDChecker
from symq.checks.qbd.examples import DEPENDENT, scalable
from symq.numeric.precision import working_precision
from symq.qbd import BatchQBD, solution
from symq.strategies.qbd import batch_qbds, independent_qbds
from tests.digits import assert_digits
from tests.law_suite import check_law

PAPER = BatchQBD(**DEPENDENT)
ERLANG = {"S0": [[-4, 4], [0, -4]], "S1": [[0, 0], [4, 0]]}
AWKWARD = {
    "sizes with gaps": BatchQBD.from_rates([1, 0, 1], {2: 3, 3: 2}),
    "transient phases": BatchQBD.from_maps(
        [[-3, 1], [0, -1]], [[1, 1], [0, 1]], **ERLANG, service_sizes=([1, 0], [[0, "1/2"], [0, "1/3"]])
    ),
    "at most one task": BatchQBD([[-1, 0], [2, -2]], [[-1, 0], [0, -3]], [[0, 1], [0, 0]], [[0, 0], [0, 3]]),
    "stiff": BatchQBD.from_modulated([[-1e-3, 1e-3], [1e6, -1e6]], [1, 1e7], [9, 1e-4], [0.25, 0], [0, 0.5]),
    "irrational": BatchQBD.from_modulated([[-1, 1], [2, -2]], [sp.sqrt(2), 0], 3 * sp.pi, "1/5"),
}


def assert_passes(rows):
    rows = list(rows)
    assert rows
    assert [row for row in rows if row.status != "passed"] == []


def test_table_two_and_the_drifts():
    assert (round(float(PAPER.upward_drift), 3), round(float(PAPER.downward_drift), 4)) == (4.789, 5.5797)
    for law, printed in ((PAPER.queue_length(), (9.1588, 183.418, 5505.36)), (PAPER.sojourn(), (1.9302, 7.4727, 43.4))):
        assert [law.moment(k) for k in (1, 2, 3)] == pytest.approx(printed, rel=2e-5)


def test_reference_values():
    assert_digits(PAPER.queue_length().mean(40), "9.15881697077172856207541383619863517029445", 40)
    assert_digits(PAPER.queue_length().pmf(5, 40), "0.0555530948981521707518251574515425497414642", 40)
    assert_digits(PAPER.sojourn().moment(3, 40), "43.4003029590433605780852993169941135941856", 40)
    assert_digits(PAPER.sojourn().sf(2, 40), "0.354811426326606204358288908910189778404561", 40)


@pytest.mark.parametrize("at", ["time", "arrival", "service", "departure"])
def test_length_laws(at):
    check_law(PAPER.queue_length(at))


@pytest.mark.parametrize(
    ("queue", "method"),
    [(PAPER, None), (scalable(2), None), (scalable(2), "iteration"), (AWKWARD["transient phases"], "general")],
)
def test_sojourn_laws(queue, method):
    check_law(queue.sojourn(method))


@given(batch_qbds())
def test_the_three_algorithms_agree_and_solve_the_equations_and_theorem_three(queue):
    checker = QBDChecker(queue, 30)
    assert_passes([*checker.algorithms(), *checker.matrix_equations()])


@given(batch_qbds() | independent_qbds())
def test_littles_law(queue):
    assert_digits(queue.queue_length().mean(30), queue.arrival_rate.evalf(32) * queue.sojourn().mean(32), 30)


@given(independent_qbds())
def test_order_n_against_order_n_squared_and_relation_78_against_algorithm_four(queue):
    assert_passes(QBDChecker(queue, 30).independence())
    time = str(queue.sojourn().mean(2))
    for method in ("relation", "iteration"):
        assert_digits(queue.sojourn(method).pdf(time, 20), queue.sojourn("general").pdf(time, 20), 20)
    age = queue.age_process()
    assert age.initial @ expm(age.T * float(time)) @ age.closing == pytest.approx(queue.sojourn().pdf(time), rel=1e-10)


def assert_representations_are_proper(queue):
    for at in ("time", "arrival", "service"):
        law = queue.queue_length(at)
        initial, matrix = law.phase_type()
        assert min(initial.min(), matrix.min()) >= 0
        assert max(initial.sum(), matrix.sum(axis=1).max()) <= 1 + 1e-14
        assert [initial.sum(), (initial @ matrix @ matrix).sum()] == pytest.approx(law.sf([0, 2]), rel=1e-13)
    for method in ("general", "relation", "iteration") if queue.is_independent else ("general",):
        law = queue.sojourn(method)
        initial, matrix = law.phase_type()
        assert len(initial) == queue.phases ** (2 if method == "general" else 1)
        assert min(initial.min(), (matrix - np.diag(np.diag(matrix))).min()) >= 0
        assert initial.sum() == pytest.approx(1, rel=1e-14)
        assert matrix.sum(axis=1).max() <= 1e-14 * abs(matrix).max()
        assert (initial @ expm(matrix * law.mean())).sum() == pytest.approx(law.sf(law.mean()), rel=1e-9)


@given(batch_qbds() | independent_qbds())
def test_representations_are_proper(queue):
    assert_representations_are_proper(queue)


@pytest.mark.parametrize("name", ["sizes with gaps", "transient phases", "at most one task"])
def test_representations_where_the_weights_have_zeros(name):
    assert 0 in AWKWARD[name].queue_length().phase_type().matrix.sum(axis=0)
    assert_representations_are_proper(AWKWARD[name])


@given(batch_qbds(max_phases=2, max_load=0.4))
def test_a_truncated_generator_agrees(queue):
    assert_passes(QBDChecker(queue, 10).chain())


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_models(name):
    checker = QBDChecker(AWKWARD[name], 16)
    assert_passes([*checker.chain(), *checker.residuals()])


def test_exact_zeros():
    length = AWKWARD["at most one task"].queue_length()
    assert (length.pmf(2), length.sf(1), length.quantile(1), length.mean()) == (0, 0, 1, 2 / 11)
    assert AWKWARD["at most one task"].queue_length("arrival").var() == 0
    for method in ("general", "relation", "iteration"):
        assert BatchQBD.from_bmaps(-1, 1, **ERLANG).sojourn(method).pdf(0, 20).is_zero


@pytest.mark.parametrize("gap", ["1e-5", "1e-9", "1e-17", "1e-40"])
def test_near_the_critical_load(gap):
    """M/E₂/1, by the Pollaczek–Khinchine formula."""
    load = 1 - Fraction(gap)
    mean = load + 3 * load**2 / (4 * (1 - load))
    queue = BatchQBD.from_bmaps(-2 * load, 2 * load, **ERLANG)
    assert queue.queue_length().mean() == float(mean)
    assert queue.queue_length().pmf(0) == float(gap)
    for method in ("general", "relation"):
        assert_digits(queue.sojourn(method).mean(30), mean / (2 * load), 30)
    assert_digits(queue.matrices("newton", 30).H[1, 0], queue.matrices("cyclic", 30).H[1, 0], 30)
    time = int(mean)
    assert queue.sojourn("general").sf(time) == queue.sojourn().sf(time)


@pytest.mark.parametrize("speed", [1, 10**6, 10**9, 10**12])
def test_the_error_bound_holds_for_stiff_phases(speed):
    queue = BatchQBD.from_modulated([[-speed, speed], [3 * speed, -3 * speed]], ["1/3", "1/7"], ["1/9", 3], "1/5")
    found = []
    for bits in (128, 1024):
        with working_precision(bits):
            found.append(queue._core.state().by("newton")[2].raw)
    assert found[0].contains(found[1])


def test_a_linear_method_gives_up_near_the_critical_load():
    with pytest.raises(sq.PrecisionError, match="has not converged"):
        BatchQBD.from_rates("0.9999999", 1).matrices("functional")


@pytest.mark.parametrize("method", ["general", "relation"])
@pytest.mark.parametrize("time", ["1e-30", 30, 1000])
def test_both_tails_keep_their_digits(method, time):
    service = sq.Erlang(2, 4).symbolic.lst().expr
    exact = sq.from_lst(sp.cancel(sq.s * service / (2 * (sq.s - 1 + service))))
    law = BatchQBD.from_bmaps(-1, 1, **ERLANG).sojourn(method)
    for query in ("pdf", "cdf", "sf"):
        assert_digits(getattr(law, query)(time, 25), getattr(exact, query)(time, 25), 25)
    for point in (-7, 1 + 2j):
        assert law.lst(point) == exact.lst(point)


def test_the_contour_agrees_with_uniformisation(monkeypatch):
    expected = PAPER.sojourn().pdf(3, 20)
    monkeypatch.setattr(solution, "_TICKS_BEFORE_CONTOUR", 1)
    assert_digits(BatchQBD(**DEPENDENT).sojourn().pdf(3, 20), expected, 20)


def test_the_sojourn_time_adds_to_another_law():
    initial, matrix = PAPER.sojourn().phase_type()
    joined = np.block([[matrix, -matrix.sum(axis=1, keepdims=True)], [np.zeros((1, 9)), -np.ones((1, 1))]])
    expected = (np.append(initial, 0) @ expm(2 * joined)).sum()
    assert (PAPER.sojourn() + sq.Exponential(1)).sf(2) == pytest.approx(expected, rel=1e-12)


def test_the_far_tail_of_the_length():
    assert_digits(BatchQBD.from_rates(1, 3).queue_length().pmf(10**9, 30), lambda: 2 / mpmath.mpf(3) ** (10**9 + 1), 30)


def test_rate_lists_against_a_chain_of_their_own():
    arrivals, departures = sq.z + sq.geometric(1, "1/3") + sq.geometric("1/2", "1/5"), [0, 5, 4]
    sizes = np.arange(1, 200)
    up = (sizes == 1) + 2 / 3 * (1 / 3) ** (sizes - 1.0) + 0.4 * 0.2 ** (sizes - 1.0)
    moves = np.zeros((200, 200))
    for length in range(200):
        moves[length, length + 1 :] = up[: 199 - length]
        for size, rate in enumerate(departures, 1):
            moves[length, max(length - size, 0)] += rate
    expected = np.linalg.inv(1 - moves + np.diag(moves.sum(axis=1))).sum(axis=0)
    assert BatchQBD.from_rates(arrivals, departures).queue_length().pmf(range(6)) == pytest.approx(expected[:6], 1e-10)


def test_single_arrivals_need_no_special_ones():
    plain, product = BatchQBD.from_rates(3, [2, 1, 1]), sq.BatchQueue(3, [2, 1, 1])
    assert_digits(plain.sojourn().sf(1, 40), product.sojourn(leaving="any").sf(1, 40), 40)


def test_many_phases_against_the_chain():
    queue = scalable(5, upward="1/5")
    with working_precision(200):
        lengths = Truncation(queue, 90).lengths("time")
    assert_digits(queue.queue_length().pmf(3, 25), lengths[3], 20)
    assert queue.sojourn().lst(1 + 1j) == queue.sojourn("general").lst(1 + 1j)


def test_residuals_are_those_of_the_digits_returned():
    assert 0 < max(PAPER.matrices().residuals.values()) < 1e-15
    assert 0 < max(PAPER.matrices("functional", dps=60).residuals.values()) < 1e-59
    assert PAPER.matrices("newton").iterations < 15 < PAPER.matrices("functional").iterations
