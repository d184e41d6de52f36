import numpy as np
import pytest
import sympy as sp

import symq as sq

lam, mu = sp.symbols("lambda mu", positive=True)
QUEUE = sq.BatchQueue(lam, mu)


def test_a_curve_for_each_other_setting_and_a_cross_where_the_queue_is_unstable():
    ax = sq.sweep(QUEUE, {mu: [3, 4], lam: [3, 1, 2]}, "sojourn.mean").plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\lambda$", "sojourn.mean")
    assert ax.get_legend_handles_labels()[1] == [r"$\mu$ = 3", r"$\mu$ = 4", "unstable"]
    np.testing.assert_allclose(ax.lines[0].get_data(), [[1, 2, 3], [1 / 2, 1, np.nan]])
    np.testing.assert_allclose(ax.lines[1].get_data(), [[1, 2, 3], [1 / 3, 1 / 2, 1]])
    assert list(ax.lines[2].get_xdata()) == [3]


def test_columns_and_scales_can_be_chosen_and_names_stay_text():
    rows = sq.sweep(QUEUE, {lam: ["1/3", 1], mu: [2, 4, 8]}, {r"$\bad{$": "rho", "time": "sojourn.mean"}, dps=20)
    assert len(rows.plot().lines) == 4
    ax = rows.plot(lam, r"$\bad{$", log="xy")
    ax.figure.canvas.draw()
    assert (len(ax.lines), ax.get_xscale(), ax.get_yscale()) == (3, "log", "log")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [1 / 6, 1 / 2])
    with pytest.raises(sq.ModelError, match="x must be one of 'lambda', 'mu', but is 'time'"):
        rows.plot("time")
