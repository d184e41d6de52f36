"""Values for three tandem pairs, computed by other methods."""

import pytest

import symq as sq
from tests.digits import assert_digits

FIGURE_NINE = sq.BatchTandem(arrivals=([2, 1], [3, 1]), departures=([2, 10], [8, 1]))
FIGURE_FIVE = sq.BatchTandem(arrivals=([2, 1, 1, 1], [3, 1]), departures=([20, 10], [8, 4, 1, 1, 2]))
TRIPLES = sq.BatchTandem(arrivals=([0, 0, 1], []), departures=([6, 1], [9, 1]))

CASES = [
    (
        lambda m: m.rho[1].evalf(dps=40),
        40,
        {
            FIGURE_NINE: "0.882627876846481764344154082433843084920965",
            FIGURE_FIVE: "0.850572185563898088244571511617495617271431",
            TRIPLES: "0.490596760798444787689471559972909253530844",
        },
    ),
    (
        lambda m: m.sojourn().probability(dps=40),
        40,
        {
            FIGURE_NINE: "0.825076313994626759131598255462396546032971",
            FIGURE_FIVE: "0.48634454348106234319149052921067614806128",
            TRIPLES: "0.597681637486958703423322708387948602385442",
        },
    ),
    (
        lambda m: m.sojourn().lst(1, dps=40),
        40,
        {
            FIGURE_NINE: "0.455072630681346886878131816467999208969307",
            FIGURE_FIVE: "0.712985238089895071551883785623892744192533",
            TRIPLES: "0.533298784902843126996384894636847497078492",
        },
    ),
    (
        lambda m: m.joint_sojourn().lst(2, "0.5", dps=40),
        40,
        {
            FIGURE_NINE: "0.549796658035155617094909285049426986995224",
            FIGURE_FIVE: "0.739000421371301088034803810955790315511378",
            TRIPLES: "0.42383860022614614727748140381745528158789",
        },
    ),
    (
        lambda m: m.sojourn().mean(dps=25),
        25,
        {
            FIGURE_NINE: "1.0386168666781536210926704",
            FIGURE_FIVE: "0.366833014583219070038827734",
            TRIPLES: "0.713059120946263325777368311",
        },
    ),
    (
        lambda m: m.sojourn(node="second").lst(1),
        10,
        {FIGURE_NINE: "0.515648236142", FIGURE_FIVE: "0.786115842234", TRIPLES: "0.83301312596"},
    ),
    (
        lambda m: m.sojourn(method="decoupled").lst(1),
        10,
        {FIGURE_NINE: "0.457860990892", FIGURE_FIVE: "0.719694274402", TRIPLES: "0.543174140159"},
    ),
    (
        lambda m: m.sojourn(batches="any").lst(1),
        10,
        {FIGURE_NINE: "0.463463540366", FIGURE_FIVE: "0.753726122917", TRIPLES: "0.60816386363"},
    ),
    (lambda m: m.sojourn().pdf("0.5", dps=25), 25, {FIGURE_NINE: "0.752467772165806831188985108"}),
    (lambda m: m.sojourn().pdf("4", dps=25), 25, {FIGURE_NINE: "0.0139964976859672323823595858"}),
]


@pytest.mark.parametrize(("query", "digits", "values"), CASES)
def test_reference_values(query, digits, values):
    for model, value in values.items():
        assert_digits(query(model), value, digits)
