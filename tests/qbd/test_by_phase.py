import mpmath
import numpy as np

import symq as sq
from tests.digits import assert_digits


def test_a_count_that_no_batch_can_make_is_an_exact_zero():
    pairs = sq.BatchQBD.from_rates(1, {2: 3})
    assert not pairs.services_within(3, 1)[0].any()
    assert_digits(pairs.services_within(4, 1, 25)[0].sum(), lambda: 9 * mpmath.exp(-3) / 2, 25)
    assert (pairs.services_within(0, 0) == np.eye(2)).all()


def test_a_level_sums_to_its_probability():
    queue = sq.BatchQBD.from_rates([2, 1], [2, 10])
    for at in ("time", "arrival", "service"):
        for k in (1, 500):
            assert_digits(queue.level(k, at, 22).sum(), queue.queue_length(at).pmf(k, 22), 20)
    assert not queue.level(0, "arrival").any()
