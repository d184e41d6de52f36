"""Homogeneous linear inequalities, solved in floats and then checked exactly."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

Form = Mapping[Any, fmpq]  # the multiple of each unknown


def feasible(negative: Sequence[Form], not_positive: Sequence[Form]) -> dict[Hashable, fmpq] | None:
    """Rational unknowns that give each form that sign, or None if none were found."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, eye_array, hstack

    strict, weak = _scaled(negative), [form for form in _scaled(not_positive) if form]
    if not all(strict):
        return None
    forms = [*strict, *weak]
    place = {name: j for j, name in enumerate(dict.fromkeys(name for form in forms for name in form))}
    entries = [(float(x), i, place[name]) for i, form in enumerate(forms) for name, x in form.items()]
    values, rows, columns = zip(*entries, strict=True)
    # Each weak inequality gets a margin of 1 if it can have any, so that rounding does not break it.
    margins = eye_array(len(forms), len(weak), k=-len(strict))
    found = linprog(
        np.repeat([0, -1], [len(place), len(weak)]),
        hstack([csr_array((values, (rows, columns))), margins]),
        np.repeat([-1, 0], [len(strict), len(weak)]),
        bounds=[(None, None)] * len(place) + [(0, 1)] * len(weak),
    )
    if found.status != 0:
        return None
    solution = {name: fmpq(*x.as_integer_ratio()) for name, x in zip(place, found.x.tolist(), strict=False)}
    _make_zero([form for form, margin in zip(weak, found.x[len(place) :], strict=True) if margin < 0.5], solution)
    results = [sum(x * solution[name] for name, x in form.items()) for form in forms]
    return solution if all(x < 0 if i < len(strict) else x <= 0 for i, x in enumerate(results)) else None


def _scaled(forms: Sequence[Form]) -> list[Form]:
    """Each with 1 as its largest multiple, and none twice."""
    sizes = (max(map(abs, form.values()), default=0) for form in forms)
    scaled = ({name: x / size for name, x in form.items() if x} for form, size in zip(forms, sizes, strict=True))
    return list({frozenset((name, x.p, x.q) for name, x in form.items()): form for form in scaled}.values())


def _make_zero(forms: Sequence[Form], solution: dict[Hashable, fmpq]) -> None:
    """Correct a solution in which these forms vanish but for rounding."""
    names = list(dict.fromkeys(name for form in forms for name in form))
    reduced, rank = fmpq_mat(len(forms), len(names), [form.get(name, 0) for form in forms for name in names]).rref()
    for row in reduced.tolist()[:rank]:
        (pivot, _), *others = ((name, x) for name, x in zip(names, row, strict=True) if x)
        solution[pivot] = -sum((x * solution[name] for name, x in others), fmpq(0))
