"""Values for three tandem pairs, computed by other methods."""

import pytest

import symq as sq
from tests.digits import assert_digits

FIGURE_NINE = sq.BatchTandem(arrivals=([2, 1], [3, 1]), departures=([2, 10], [8, 1]))
FIGURE_FIVE = sq.BatchTandem(arrivals=([2, 1, 1, 1], [3, 1]), departures=([20, 10], [8, 4, 1, 1, 2]))
TRIPLES = sq.BatchTandem(arrivals=([0, 0, 1], []), departures=([6, 1], [9, 1]))

CASES = [
    (FIGURE_NINE, lambda m: m.rho[1].evalf(dps=40), "0.882627876846481764344154082433843084920965", 40),
    (FIGURE_NINE, lambda m: m.sojourn().probability(dps=40), "0.825076313994626759131598255462396546032971", 40),
    (FIGURE_NINE, lambda m: m.sojourn().lst(1, dps=40), "0.455072630681346886878131816467999208969307", 40),
    (
        FIGURE_NINE,
        lambda m: m.joint_sojourn().lst(2, "0.5", dps=40),
        "0.549796658035155617094909285049426986995224",
        40,
    ),
    (FIGURE_NINE, lambda m: m.sojourn().mean(dps=25), "1.0386168666781536210926704", 25),
    (FIGURE_NINE, lambda m: m.sojourn(node="second").lst(1), "0.515648236142", 10),
    (FIGURE_NINE, lambda m: m.sojourn(method="decoupled").lst(1), "0.457860990892", 10),
    (FIGURE_NINE, lambda m: m.sojourn(batches="any").lst(1), "0.463463540366", 10),
    (FIGURE_NINE, lambda m: m.sojourn().pdf("0.5", dps=25), "0.752467772165806831188985108", 25),
    (FIGURE_NINE, lambda m: m.sojourn().pdf("4", dps=25), "0.0139964976859672323823595858", 25),
    (FIGURE_FIVE, lambda m: m.rho[1].evalf(dps=40), "0.850572185563898088244571511617495617271431", 40),
    (FIGURE_FIVE, lambda m: m.sojourn().probability(dps=40), "0.48634454348106234319149052921067614806128", 40),
    (FIGURE_FIVE, lambda m: m.sojourn().lst(1, dps=40), "0.712985238089895071551883785623892744192533", 40),
    (
        FIGURE_FIVE,
        lambda m: m.joint_sojourn().lst(2, "0.5", dps=40),
        "0.739000421371301088034803810955790315511378",
        40,
    ),
    (FIGURE_FIVE, lambda m: m.sojourn().mean(dps=25), "0.366833014583219070038827734", 25),
    (FIGURE_FIVE, lambda m: m.sojourn(node="second").lst(1), "0.786115842234", 10),
    (FIGURE_FIVE, lambda m: m.sojourn(method="decoupled").lst(1), "0.719694274402", 10),
    (FIGURE_FIVE, lambda m: m.sojourn(batches="any").lst(1), "0.753726122917", 10),
    (TRIPLES, lambda m: m.rho[1].evalf(dps=40), "0.490596760798444787689471559972909253530844", 40),
    (TRIPLES, lambda m: m.sojourn().probability(dps=40), "0.597681637486958703423322708387948602385442", 40),
    (TRIPLES, lambda m: m.sojourn().lst(1, dps=40), "0.533298784902843126996384894636847497078492", 40),
    (TRIPLES, lambda m: m.joint_sojourn().lst(2, "0.5", dps=40), "0.42383860022614614727748140381745528158789", 40),
    (TRIPLES, lambda m: m.sojourn().mean(dps=25), "0.713059120946263325777368311", 25),
    (TRIPLES, lambda m: m.sojourn(node="second").lst(1), "0.83301312596", 10),
    (TRIPLES, lambda m: m.sojourn(method="decoupled").lst(1), "0.543174140159", 10),
    (TRIPLES, lambda m: m.sojourn(batches="any").lst(1), "0.60816386363", 10),
]


@pytest.mark.parametrize(("model", "query", "value", "digits"), CASES)
def test_reference_value(model, query, value, digits):
    assert_digits(query(model), value, digits)
