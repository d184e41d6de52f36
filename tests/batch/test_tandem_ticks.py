"""A tandem's chances by tick, against the transform, which is derived by roots and shares no step with them."""

import pytest
from flint import acb, arb

import symq as sq
from symq.algebra.evaluate import real_ball
from symq.batch.tandem import digits
from symq.batch.tandem.ticking import TandemTicks
from symq.numeric.precision import working_precision
from tests.digits import assert_digits

MODELS = {
    "sizes of 2": (([2, 1], [3, 1]), ([2, 10], [8, 1])),
    "a load of 0.99": (([2, 1], ["4.455", 1]), ([2, 10], [8, 1])),
    "nothing from outside": (([1, 0, 1], []), ([3, 0, 0, 4], [9, 2, 1])),
    "light and lopsided": (([".01", ".01"], [".001", 0, ".01"]), ([3, 0, 0, 4], [900])),
    "one size each": (({2: 1}, {3: 1}), ({3: 2}, {2: 9})),
    "sizes of 4": (([1] * 4, [1] * 4), ([4] * 4, [6] * 4)),
}


@pytest.mark.parametrize("task", ["random", "first", "last"])
@pytest.mark.parametrize("name", MODELS)
def test_the_chances_by_tick_sum_to_the_transform(name, task):
    law = sq.BatchTandem(*MODELS[name]).sojourn(task=task)
    with working_precision(256):
        rate, passage = real_ball(law._core.clock_rate()).upper(), law._digits._passage()
        chances = TandemTicks(passage, rate, 90).chances(80)
        total = sum(chance / 2**ticks for ticks, chance in enumerate(chances)) + arb(0, 2.0**-80)
        assert total.rad() < 2.0**-70
        assert total.overlaps(passage.exact(acb(rate), acb(rate)).real)


def test_lengths_past_the_cut_widen_the_ball(monkeypatch):
    law = sq.BatchTandem(*MODELS["a load of 0.99"]).sojourn()
    with working_precision(192):
        arguments = law._digits._passage(), real_ball(law._core.clock_rate()).upper(), 90
        expected = TandemTicks(*arguments).chances(30)[-1]
        monkeypatch.setattr(TandemTicks, "_cut", lambda _: 8)
        rough = TandemTicks(*arguments).chances(30)[-1]
        assert rough.contains(expected)
        assert not expected.contains(rough.mid())


def test_both_routes_give_the_same_curve(monkeypatch):
    def curve(cost):
        monkeypatch.setattr(digits, "_PRODUCTS_A_TERM", cost)
        law, times = sq.BatchTandem(*MODELS["sizes of 2"]).sojourn(), ["1e-9", "0.5", 6]
        with sq.proved():
            return [value for query in (law.pdf, law.cdf, law.sf) for value in query(times, dps=20)]

    for stepped, inverted in zip(curve(10**12), curve(0), strict=True):
        assert_digits(stepped, inverted, 20)
