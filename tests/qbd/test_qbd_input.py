import pickle

import numpy as np
import pytest
import sympy as sp

import symq as sq
from symq.checks.qbd.examples import DEPENDENT, scalable
from symq.qbd import BatchQBD

SIMPLE = {"L0": [[-2, 1], [1, -3]], "L": [[-6, 1], [1, -6]], "F": [[1, 0], [0, 2]], "B": [[4, 0], [1, 2]]}


def test_lists_arrays_and_sympy_matrices_give_one_model():
    queue = BatchQBD(**DEPENDENT)
    for convert in (np.array, sp.Matrix, lambda rows: [[str(x) for x in row] for row in rows]):
        assert BatchQBD(**{name: convert(rows) for name, rows in DEPENDENT.items()}) == queue
    assert BatchQBD(**SIMPLE) == BatchQBD(**SIMPLE, XA=np.zeros((2, 2)), YA=np.eye(2))


@pytest.mark.parametrize("queue", [BatchQBD(**DEPENDENT), scalable(3), BatchQBD.from_rates([sp.Symbol("a"), 1], 9)])
def test_pickling_keeps_the_model(queue):
    copy = pickle.loads(pickle.dumps(queue))
    assert {copy} == {queue}
    assert copy.is_independent == queue.is_independent


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_in_row_sums_is_made_exact(dtype):
    moves, F, B, X, Y = np.random.default_rng(0).random((5, 4, 4)).astype(dtype)
    B, sums = 9 * B, (X + Y).sum(axis=1, keepdims=True)
    L0, L = (moves - np.diag((moves + marked).sum(axis=1)) for marked in (F, F + B))
    queue = BatchQBD(L0, L, F, B, X / sums, Y / sums)
    for names, target in ((("L", "F", "B"), 0), (("L0", "F"), 0), (("XA", "YA"), 1)):
        rows = np.hstack([getattr(queue, name).tolist() for name in names])
        assert rows.sum(axis=1).tolist() == [target] * 4
    L[2, 2] *= 1 + 1000 * np.finfo(dtype).eps
    with pytest.raises(sq.ModelError, match="L . F . B: row 2"):
        BatchQBD(L0, L, F, B)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"F": [[1, 0]]}, "F must have 2 rows"),
        ({"B": [[4, 0], [3]]}, "B: row 1 must have 2 entries"),
        ({"B": np.ones((3, 3))}, "B must have 2 rows"),
        ({"B": [[5, -1], [1, 2]]}, "B: row 0 has the negative entry -1 in column 1"),
        ({"L0": [[-2, 1], [-1, -1]]}, "L0: row 1 has the negative entry"),
        ({"F": [[1, 0], [0, np.nan]]}, r"F\[1\]\[1\] is not a number"),
        ({"F": [[1, 0], [0, np.inf]]}, r"F\[1\]\[1\] must be finite"),
        ({"F": [[1, 0], [0, "1+1"]]}, r"F\[1\]\[1\] must be a number"),
        ({"L": [[-6, 1], [1, -7]]}, "L . F . B: row 1 must sum to 0, but sums to -1"),
        ({"L0": [[-2, 1], [1, sp.Symbol("x")]]}, "L0 . F: row 1 must sum to 0"),
        ({"XA": [[0, 0], [0, 0.5]]}, "YA must be given with XA"),
        ({"XS": [[0, 0.5], [0, 1]], "YS": [[0.5, 0], [0, 0]]}, "XS: a batch that is in row 0|row 1 never ends"),
        ({"L": [[-5, 0], [0, -4]], "B": [[4, 0], [0, 2]]}, "no unique stationary law.*rows 0 and 1"),
        ({"L0": [[0, 0], [0, 0]], "L": [[-5, 1], [1, -4]], "F": [[0, 0], [0, 0]]}, "L0: there is no unique"),
        ({"L0": [[0, 0], [1, -3]], "L": [[-5, 1], [1, -6]], "F": [[0, 0], [0, 2]]}, "F: no task arrives.*row 0"),
    ],
)
def test_bad_matrices_are_named(change, message):
    with pytest.raises(sq.ModelError, match=message):
        BatchQBD(**{**SIMPLE, **change})


def test_the_scanned_row_is_refused():
    with pytest.raises(sq.ModelError, match="XS . YS: row 1 must sum to 1, but sums to 0.91"):
        BatchQBD(**{**DEPENDENT, "YS": [[0.5, 0.2, 0.15], [0.8, 0, 0], [0.79, 0, 0]]})


@pytest.mark.parametrize(("upward", "load"), [(6, 1.2), (5, 1), ("5.000000000000000000000000000001", 1)])
def test_instability(upward, load):
    with pytest.raises(sq.UnstableError, match="upward drift") as caught:
        scalable(2, upward)
    assert caught.value.load == pytest.approx(load)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BatchQBD(-1, -1, 1, 0), "unstable"),
        (lambda: BatchQBD(**SIMPLE).queue_length(at="noon"), "at must be one of"),
        (lambda: BatchQBD(**SIMPLE).matrices("guess"), "method must be one of"),
        (lambda: BatchQBD(**SIMPLE).matrices(dps=0), "dps"),
        (lambda: BatchQBD(**SIMPLE).sojourn("relation"), "needs independent processes"),
        (lambda: BatchQBD(**SIMPLE).age_process(), "needs independent processes"),
        (lambda: BatchQBD.from_bmaps(-1, 2, -3, 3), "D0 . D1: row 0"),
        (lambda: BatchQBD.from_maps(-1, 1, -9, 9, ([1], [[1]])), r"arrival_sizes\[1\]: .* never ends"),
        (lambda: BatchQBD.from_maps(-1, 1, -9, 9, None, ([0.5], [[0]])), r"service_sizes\[0\] must sum to 1"),
        (lambda: BatchQBD.from_maps(-1, 1, -9, 9, [1]), "arrival_sizes must be a pair"),
        (lambda: BatchQBD.from_modulated(0, [1, 2], 3), "arrivals must have 1 entries"),
        (lambda: BatchQBD.from_modulated(0, 1, 3, 1), r"arrival_ratios\[0\] must be below 1"),
        (lambda: BatchQBD.from_rates([-1], 3), "arrivals"),
        (lambda: BatchQBD.from_rates(sp.Symbol("a"), 3).matrices(), "free symbol a"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()


def test_limits():
    with pytest.raises(sq.LimitError, match="phases"):
        BatchQBD.from_rates([1] * 40, [9] * 40)
    with pytest.raises(sq.LimitError, match="1296 phases"):
        scalable(6).sojourn("general").phase_type()
