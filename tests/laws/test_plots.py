import numpy as np
import pytest
import sympy as sp

import symq as sq


def test_a_density_chooses_its_range_and_labels_its_axes():
    law = sq.BatchQueue([2, 1, 1, 1], [20, 10]).sojourn()
    ax = law.plot()
    times, values = ax.lines[0].get_data()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("sojourn time $t$", "density $f_{T}(t)$")
    assert 1e-4 < law.sf(times[-1]) < 1e-2
    np.testing.assert_allclose(values, law.pdf(times), rtol=1e-5)


@pytest.mark.parametrize("kind", ["pdf", "cdf", "sf"])
def test_atoms_are_marked(kind):
    ax = sq.from_lst((1 + 3 * sp.exp(-sq.s) / (sq.s + 1)) / 4).plot(kind)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["atom of mass 0.25 at $t = 0$"]


def test_curves_share_axes():
    ax = sq.Exponential(1).plot("sf", label="one")
    assert sq.Gamma("0.5", "1e-1").plot("sf", ax=ax, upper=7, color="red") is ax
    assert (len(ax.lines), ax.lines[1].get_color(), ax.lines[1].get_xdata()[-1]) == (2, "red", 7)


def test_a_count_is_drawn_at_whole_numbers():
    counts, values = sq.BatchQueue(1, 2).queue_length().plot().lines[0].get_data()
    np.testing.assert_allclose(values, 0.5 ** (np.array(counts) + 1), rtol=1e-5)


@pytest.mark.parametrize("law", [sq.Deterministic(0), sq.Deterministic(2), sq.Exponential("1e-9"), sq.Gamma("0.5", 1)])
def test_awkward_laws_have_finite_axes(law):
    ax = law.plot()
    assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    assert ax.get_xlim()[1] >= law.quantile("0.9")


def test_refusals():
    with pytest.raises(sq.ModelError, match="kind must be one of 'pdf', 'cdf', 'sf'"):
        sq.Exponential(1).plot("pmf")
    with pytest.raises(sq.ModelError, match="free symbol a"):
        sq.Exponential(sp.Symbol("a")).plot()


def curve(ax):
    return tuple(np.array(x, dtype=float) for x in ax.lines[0].get_data())


NEEDLE = sq.Mixture(["0.02", "0.98"], [sq.Uniform("1.0001", "1.0002"), sq.Exponential(1)])
SPREAD = {
    "a busy period in heavy traffic": sq.TransientQueue(9, 10).busy_period(),
    "a pole at 0": sq.Gamma("0.3", 1),
    "a heavy tail": sq.Lognormal(0, 3),
    "no mean": sq.Lomax("0.5", 1),
    "a narrow peak far from 0": sq.Lognormal(7, "0.001"),
    "a needle between the first points": NEEDLE,
    "a long delay": sq.Deterministic(1000) + sq.Exponential(1),
    "a tiny unit": sq.Erlang(3, "1e40"),
    "a far timeout": sq.Exponential(1).capped(10**6),
}


@pytest.mark.parametrize("name", SPREAD)
def test_the_area_under_a_density_is_its_mass_and_half_of_it_is_in_plain_sight(name):
    law = SPREAD[name]
    ax = law.plot()
    times, values = curve(ax)
    assert np.trapezoid(values, times) == pytest.approx(1, abs=0.02)
    ax.get_xlim()  # Matplotlib sets the limits when they are first read
    quartiles = law.quantile([0.25, 0.75], dps=8).astype(float)
    left, right = (ax.transData - ax.transAxes).transform([(x, 1) for x in quartiles])[:, 0]
    assert 0 < left < left + 0.04 < right < 1


def test_a_curve_follows_jumps_and_kinks():
    law = sq.Queue("0.8", sq.Deterministic(1)).waiting()
    times, values = curve(law.plot())
    between = np.arange(0.013, 4, 0.05)
    np.testing.assert_allclose(np.interp(between, times, values), law.pdf(between), atol=0.004 * values.max())


def test_a_logarithmic_tail_is_right_to_its_end():
    ax = sq.Erlang(2, 1).plot("sf", log=True)
    times, values = curve(ax)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert ax.get_ylim()[0] < values[-1] < 1e-6
    np.testing.assert_allclose(values, (1 + times) * np.exp(-times), rtol=1e-3)


@pytest.mark.parametrize(
    ("log", "scales"),
    [(None, "symlog log"), (False, "linear linear"), ("x", "symlog linear"), ("y", "linear log"), ("xy", "symlog log")],
)
def test_scales_can_be_chosen(log, scales):
    ax = sq.Lognormal(0, 3).plot(log=log)
    assert f"{ax.get_xscale()} {ax.get_yscale()}" == scales


def test_a_second_law_keeps_the_scales_and_takes_away_the_notes_on_the_first():
    ax = sq.Lognormal(0, 3).plot("cdf", sq.Exponential(1).plot("cdf"))
    assert ax.get_xscale() == "linear"
    ax = sq.TransientQueue(3, 2).busy_period().plot()
    assert (ax.get_title("right"), ax.texts[0].get_text()) == ("given an event of probability 0.667", "median")
    assert ax.texts[0].get_position()[0] == pytest.approx(sq.TransientQueue(3, 2).busy_period().median(), rel=0.02)
    sq.Exponential(1).plot(ax=ax)
    assert (ax.get_title("right"), list(ax.texts), ax.get_xscale()) == ("", [], "symlog")


def test_each_atom_is_labelled_with_its_mass():
    law = sq.Mixture(["0.2", "0.3", "0.5"], [sq.Deterministic(1), sq.Deterministic(3), sq.Exponential(1)])
    assert [(x.xy[0], x.get_text()) for x in law.plot().texts] == [(1, "0.2"), (3, "0.3")]
    ax = sq.Empirical([1, 2, 2, 7]).plot()
    assert (ax.get_ylabel(), curve(ax)[1].tolist()) == ("$P(X = t)$", [0.25, 0.5, 0.25])


def test_many_measurements_make_a_histogram():
    heights, edges, _ = sq.Empirical(np.arange(1, 301) ** 2).plot().patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.01)
    assert heights[0] > 5 * heights[-10]


def test_the_range_of_a_count_follows_its_mass():
    assert curve(sq.Queue(1, 2, capacity=1000).queue_length().plot())[0][-1] < 12
    counts, values = curve(sq.Queue(10_000, 1, servers=sp.oo).queue_length().plot())
    assert counts[0] > 9000
    assert np.trapezoid(values, counts) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"log": "z"}, "log must be"), ({"ax": 3}, "ax must be"), ({"upper": sp.Symbol("u")}, "free symbol u")],
)
def test_bad_options(options, cause):
    with pytest.raises(sq.ModelError, match=cause):
        sq.Exponential(1).plot(**options)


def test_a_count_that_skips_values_stays_on_a_linear_scale():
    assert sq.from_pgf((1 + sq.z**2) / 2).plot().get_yscale() == "linear"
