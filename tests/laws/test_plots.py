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
