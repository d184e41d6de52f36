"""The plots over time and of a path, and the summary."""

import pytest

import symq as sq
from symq.transient import TransientQueue, plot_mean, plot_path, plot_transitions


def test_curves_end_near_their_limits():
    queue = TransientQueue(1, 2)
    first, second, *limits = plot_transitions(queue, start=3, ends=[0, 3]).lines
    assert [line.get_ydata()[0] for line in (first, second, *limits)] == [0, 1, 0.5, 0.0625]
    assert first.get_ydata()[-1] == pytest.approx(0.5, abs=0.01)
    curve, limit = plot_mean(queue, start=3, upper=2).lines
    assert (curve.get_xdata()[-1], curve.get_ydata()[0], limit.get_ydata()[0]) == (2, 3, 1)
    assert curve.get_ydata()[-1] == pytest.approx(queue.queue_length(2, 3).mean(), rel=1e-14)


def test_an_overloaded_queue_has_no_limit_and_a_dead_one_stays_empty():
    assert len(plot_mean(TransientQueue(2, 1)).lines) == 1
    assert not any(plot_mean(TransientQueue(0, 1)).lines[0].get_ydata())


def test_a_path_and_where_it_touches():
    path, barrier, touched = plot_path("xyyx", start=4, fall=3).lines
    assert path.get_xydata().tolist() == [[0, 0], [1, 0], [1, 1], [1, 2], [2, 2]]
    assert all(4 + x - 3 * y == pytest.approx(0) for x, y in barrier.get_xydata())
    assert touched.get_xydata().tolist() == [[1, 2], [2, 2]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot_path("ab", 1), "events must be a word"),
        (lambda: plot_mean(sq.Exponential(1)), "queue must be a TransientQueue"),
        (lambda: plot_transitions(TransientQueue(1, 2), upper=0), "upper must be positive"),
        (lambda: plot_transitions(TransientQueue(1, 2), ends=[]), "ends must not be empty"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()


def test_the_summary_has_what_exists():
    assert list(TransientQueue(1, 2).summary().laws) == ["Queue length", "Stationary queue length", "Busy period"]
    assert list(TransientQueue(1, 0).summary().laws) == ["Queue length"]
    queue = TransientQueue(2, 1)
    assert queue.summary(t=3, start=1, method="bessel").laws["Queue length"] == queue.queue_length(3, 1, "bessel")


def test_an_early_peak_is_drawn_in_heavy_traffic():
    queue = sq.TransientQueue(9, 10)
    drawn = sq.transient.plot_transitions(queue, ends=1, upper=100).lines[0].get_ydata()
    assert max(drawn) == pytest.approx(max(queue.transition(0, 1, [k / 100 for k in range(30)])), rel=0.005)
