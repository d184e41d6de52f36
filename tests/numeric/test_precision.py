import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Context, Decimal

import flint
import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import acb, acb_poly, arb, fmpq, fmpq_poly
from hypothesis import given
from hypothesis import strategies as st

import symq as sq
from symq.numeric import progress as progress_module
from symq.numeric.precision import settle, working_precision
from symq.numeric.roots import polynomial_roots, real_root
from tests.digits import assert_digits


def global_state():
    return mpmath.mp.prec, flint.ctx.prec, flint.ctx.cap


@given(st.integers(1, 10**6), st.integers(1, 60), st.sampled_from([-1, 1]), st.integers(-40, 40))
def test_the_last_digit_is_correctly_rounded_even_next_to_a_tie(leading, dps, side, power):
    whole = int(str(leading**60)[:dps].ljust(dps, "7"))
    value = (fmpq(2 * whole + 1, 2) + fmpq(side, 500)) * fmpq(10) ** power
    expected = Context(prec=dps).divide(Decimal(int(value.p)), Decimal(int(value.q)))
    assert Decimal(str(settle(lambda: arb(value), dps, "x"))) == expected


def test_a_result_prints_its_digits_and_goes_into_mpmath():
    value = sq.Exponential(1).sf(1, dps=30)
    assert isinstance(value, sp.Float)
    assert str(value) == "0.367879441171442321595523770161"
    with mpmath.workdps(40):
        assert abs(mpmath.mpf(value) * mpmath.e - 1) < 1e-30


def test_results_take_the_shape_of_the_points():
    law = sq.Exponential(1)
    assert type(law.sf(np.float64(1))) is float
    assert law.sf(np.ones((2, 3))).shape == (2, 3)
    assert law.sf(range(3)).dtype == np.float64
    assert law.sf([]).shape == (0,)
    assert all(isinstance(x, sp.Float) for x in law.sf([0, "1/3"], dps=20))


def test_cancellation_is_overcome():
    assert_digits(settle(lambda: (1 + arb(10) ** -500).log(), 30, "x"), "1e-500", 30)


def test_a_shortfall_says_how_many_digits_were_reached():
    with pytest.raises(sq.PrecisionError, match=r"reached 1\d of the 40 digits") as caught:
        settle(lambda: arb(1, 1e-20), 40, "x")
    assert settle(lambda: arb(1, 1e-20), caught.value.digits, "x") - 1 == 0


def test_a_value_that_only_looks_zero_is_not_returned_as_zero():
    with sq.limits(extra_digits=300), pytest.raises(sq.PrecisionError, match="may be zero.*extra_digits"):
        settle(lambda: (1 + arb(10) ** -900).log(), 10, "x")


def test_a_value_too_large_for_a_float():
    with pytest.raises(sq.PrecisionError, match="pass dps"):
        sq.Exponential(1).moment(200)
    assert_digits(sq.Exponential(1).moment(200, dps=20), sp.factorial(200), 20)


@pytest.mark.parametrize("dps", [0, -3, 2.5, "many", True])
def test_bad_dps(dps):
    with pytest.raises(sq.ModelError, match="dps"):
        sq.Exponential(1).mean(dps=dps)


def test_limits_refuse_at_once_and_can_be_lifted():
    with pytest.raises(sq.LimitError, match=r"dps = 10000.*symq.limits\(dps="):
        sq.Exponential(1).mean(dps=10**9)
    with sq.limits(dps=12_000):
        assert len(str(sq.Exponential(3).mean(dps=12_000))) == 12_002
    with pytest.raises(sq.ModelError, match="no limit 'size'"), sq.limits(size=1):
        pass


def test_the_global_precision_is_neither_read_nor_changed():
    def results():
        law = sq.BatchQueue([2, 1], [2, 10]).sojourn()
        return law.quantile("0.9", dps=40), sq.invert(lambda s: 1 / mpmath.sqrt(s + 1), 1, dps=30, method="talbot")

    expected = results()
    with mpmath.workprec(10), working_precision(7):
        before = global_state()
        assert results() == expected
        assert global_state() == before


@pytest.mark.parametrize("interruption", [KeyboardInterrupt, RuntimeError])
@pytest.mark.parametrize("method", ["cohen", "talbot", "dehoog"])
def test_an_interruption_restores_the_global_precision(interruption, method):
    calls = []

    def transform(s):
        calls.append(s)
        if len(calls) == limit:
            raise interruption
        return 1 / (s + 1)

    before, limit = global_state(), None
    sq.invert(transform, 1, method=method)
    limit = 2 * len(calls) - 3
    with pytest.raises(interruption):
        sq.invert(transform, 1, method=method)
    assert global_state() == before


def test_threads_at_different_precisions_do_not_disturb_one_another():
    def work(dps, barrier=None):
        if barrier:
            barrier.wait()
        law = sq.BatchQueue([2, 1, 1], [20, 10]).sojourn()
        return [law.quantile("0.9", dps), shared.pdf(dps, dps), sq.invert(lambda s: 1 / (s + 1), 1, dps=min(dps, 40))]

    precisions, before = [5, 300, 20, 120], global_state()
    shared, barrier = sq.Erlang(2, 1) + sq.Exponential(3), threading.Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, precisions, [barrier] * 4))
    assert together == [work(dps) for dps in precisions]
    assert global_state() == before


def test_repeated_roots_of_a_polynomial_in_balls_share_a_ball():
    with working_precision(300):
        root = acb(2).sqrt()
        clusters = polynomial_roots(acb_poly.from_roots([root, root, root, 1, acb(0, 3)]))
        assert sorted(count for _, count in clusters) == [1, 1, 3]
        assert all(ball.contains(root) and ball.rad() < 1e-25 for ball, count in clusters if count == 3)
        assert [count for _, count in polynomial_roots(fmpq_poly([1, 1]) ** 3)] == [3]


@pytest.mark.parametrize("place", ["1e-40", "0.3", "0.999999999999999999999999"])
def test_a_real_root_near_either_end(place):
    with working_precision(256):
        root = real_root(lambda x: (x / arb(place)).log(), arb(0), arb(1))
        assert root.overlaps(arb(place))
        assert root.rel_accuracy_bits() > 220


def test_progress_shows_only_on_long_work(monkeypatch, capsys):
    monkeypatch.delenv("SYMQ_PROGRESS")
    assert list(progress_module.progress(range(3), "quick")) == [0, 1, 2]
    monkeypatch.setattr(progress_module, "QUIET_SECONDS", -1)
    assert list(progress_module.progress(range(3), "into a file")) == [0, 1, 2]
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert list(progress_module.progress(range(3), "slow")) == [0, 1, 2]
    shown = capsys.readouterr().err
    assert "slow" in shown
    assert "quick" not in shown


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_bar_that_cannot_be_drawn_ends_nothing(monkeypatch, is_terminal):
    class Closed:
        def isatty(self):
            return True

        def write(self, text):
            raise OSError("the terminal has closed")

    monkeypatch.delenv("SYMQ_PROGRESS")
    monkeypatch.setattr(progress_module, "QUIET_SECONDS", -1)
    monkeypatch.setattr("sys.stderr", Closed() if is_terminal else None)
    assert list(progress_module.progress(range(3), "slow")) == [0, 1, 2]
