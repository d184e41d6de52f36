"""`sweep`: a model's results over a grid of parameters."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import nullcontext
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sympy as sp

from symq.algebra.assignment import require_numbers
from symq.algebra.defined import parameters_of
from symq.checks.checkpoint import Checkpoint
from symq.checks.queries import Outcome, Plan, Point, plan_for
from symq.errors import ModelError
from symq.model import Model, require_model
from symq.numeric.exact import exact, is_sequence, require_few_enough
from symq.numeric.limits import check_limit
from symq.numeric.precision import checked_dps
from symq.numeric.progress import progress
from symq.report.contents import exact_text
from symq.report.files import require_writable, write_files
from symq.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_IN_FLIGHT = 512  # points handed to an executor at once


def sweep(
    model: Model,
    grid: Any,
    query: Any,
    dps: int | None = None,
    executor: Executor | None = None,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    csv: str | os.PathLike[str] | None = None,
) -> Sweep:
    """Evaluate a symbolic model at each point of a grid, deriving once. The rows suit `pandas.DataFrame`.

    `grid` maps symbols or their names to values, and all combinations are taken; or it is a list of points.
    `query` is a Formula, a path of public names such as "sojourn.mean", a function of the model, or a dict of these
    by column name. A function that asks for numbers runs at each point, and gets `dps` if it takes a second argument.

    A point that fails has the `status` "unstable" or "error", and the run goes on. With a `checkpoint` file, a run
    that was killed resumes. `executor` is any `concurrent.futures.Executor`.

    >>> a = sp.Symbol("a", positive=True)
    >>> for row in sq.sweep(sq.BatchQueue(a, 3), {a: [1, 2, 3]}, "sojourn.mean"):
    ...     print(row["a"], row["sojourn.mean"], row["status"])
    1 0.5 ok
    2 1.0 ok
    3 nan unstable
    """
    require_model(model)
    _check_paths(checkpoint, csv)
    points = _points(grid)
    plan = plan_for(model, query, checked_dps(dps))
    _check_names(plan, list(points[0]))
    with nullcontext() if checkpoint is None else Checkpoint(Path(checkpoint), plan, points) as store:
        done = {} if store is None else store.resume()
        waiting = [i for i in range(len(points)) if i not in done]
        outcomes = (
            ((i, plan(points[i])) for i in waiting) if executor is None else _spread(plan, points, waiting, executor)
        )
        for i, outcome in progress(outcomes, "sweeping", total=len(waiting)):
            done[i] = outcome
            if store is not None:
                store.record(i, outcome)
    rows = Sweep(plan, points, [done[i] for i in range(len(points))])
    if csv is not None:
        rows.to_csv(csv)
    return rows


def _check_paths(checkpoint: str | os.PathLike[str] | None, csv: str | os.PathLike[str] | None) -> None:
    paths = {name: Path(path) for name, path in (("checkpoint", checkpoint), ("csv", csv)) if path is not None}
    for name, path in paths.items():
        require_writable(path, name)
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise ModelError(f"csv: {paths['csv']} is already the checkpoint")


class Sweep(list[dict[str, Any]]):
    """The rows of a sweep, in the grid's order: the parameters, the results, `status` and `note`.

    >>> print(sq.sweep(sq.BatchQueue(sp.Symbol("a"), 3), {"a": [1]}, "rho", dps=20).csv())
    a,rho,status,note
    1,0.33333333333333333333,ok,
    """

    def __init__(self, plan: Plan, points: Sequence[Point], outcomes: Sequence[Outcome]) -> None:
        def number(digits: str | None) -> Any:
            if digits is None:
                return math.nan
            return float(digits) if plan.dps is None else sp.Float(digits, plan.dps)

        header = [*points[0], *plan.columns, "status", "note"]
        cells = []
        for point, outcome in zip(points, outcomes, strict=True):
            results = [outcome.values.get(column) for column in plan.columns]
            row = [*map(_plain, point.values()), *map(number, results), outcome.status, outcome.note]
            self.append(dict(zip(header, row, strict=True)))
            cells.append([*map(exact_text, point.values()), *(x or "" for x in results), outcome.status, outcome.note])
        self._table, self._parameters, self._results = Table(header, cells), list(points[0]), list(plan.columns)

    def csv(self) -> str:
        """The rows as CSV, with every digit."""
        return self._table.csv()

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `csv()` to a file."""
        write_files({Path(path): self.csv().encode()})

    def plot(
        self, x: Any = None, y: Any = None, ax: Axes | None = None, *, log: bool | str = False, **style: Any
    ) -> Axes:
        """Draw the results against the parameter `x`, with a curve for each setting of the others. Return the axes.

        By default `x` is the parameter with the most values, and `y` is all the results; it may name one or several.
        `log` is "x", "y" or "xy" for logarithmic scales, and True means "y". Other keywords go to Matplotlib.
        A point that is unstable or failed leaves a gap, and a cross on the axis.

        >>> a, d = sp.symbols("a d", positive=True)
        >>> ax = sq.sweep(sq.BatchQueue(a, d), {a: [1, 2, 3], d: [3, 4]}, "sojourn.mean").plot()
        >>> ax.get_legend_handles_labels()[1]
        ['$d$ = 3', '$d$ = 4', 'unstable']
        """
        from symq.checks.sweep_plot import plot_sweep

        return plot_sweep(self, self._parameters, self._results, x, y, ax, log, **style)

    def _repr_html_(self) -> str:
        return self._table.html()


def _points(grid: Any) -> list[Point]:
    def value(given: Any, key: Any) -> sp.Expr:
        number = exact(given, f"grid: {key}")
        require_numbers(parameters_of(number), f"grid: {key}")
        return number

    if isinstance(grid, Mapping):
        axes = {key: values if is_sequence(values) else [values] for key, values in grid.items()}
        for key, values in axes.items():
            require_few_enough(values, f"grid: {key}")
        size = math.prod(map(len, axes.values()))
        check_limit("terms", size, f"a grid of {size} points")
        exact_axes = [[value(x, key) for x in values] for key, values in axes.items()]
        points = [dict(zip(map(str, axes), row, strict=True)) for row in itertools.product(*exact_axes)]
    elif is_sequence(grid) and all(isinstance(point, Mapping) for point in grid):
        given = [{str(key): value(x, key) for key, x in point.items()} for point in grid]
        if any(point.keys() != given[0].keys() for point in given):
            raise ModelError("grid: every point must give the same symbols")
        points = [{name: point[name] for name in given[0]} for point in given]
    else:
        raise ModelError("grid must be a dict of values for each symbol, or a list of dicts")
    if not points:
        raise ModelError("grid has no points")
    return points


def _check_names(plan: Plan, names: Sequence[str]) -> None:
    needed = plan.symbol_names()
    if missing := sorted(needed - set(names)):
        raise ModelError(f"grid gives no values for {', '.join(missing)}")
    if unknown := sorted(set(names) - needed):
        raise ModelError(f"grid gives values for {', '.join(unknown)}, which neither the model nor the query has")
    columns = [*names, *plan.columns, "status", "note"]
    if twice := sorted({name for name in columns if columns.count(name) > 1}):
        raise ModelError(f"two columns would be named {twice[0]}; give query as a dict with other names")


def _spread(
    plan: Plan, points: Sequence[Point], waiting: Sequence[int], executor: Executor
) -> Iterator[tuple[int, Outcome]]:
    """Outcomes in the order that they finish."""
    queue = iter(waiting)
    running: dict[Future[Outcome], int] = {}
    try:
        while True:
            running |= {executor.submit(plan, points[i]): i for i in itertools.islice(queue, _IN_FLIGHT - len(running))}
            if not running:
                return
            finished, _ = wait(running, return_when=FIRST_COMPLETED)
            # Those that succeeded come first, so that one failure loses none of them.
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def _plain(value: sp.Expr) -> Any:
    """A parameter as an int or float where that is the same number to symq, and otherwise exact."""
    if value.is_Integer or not value.is_Rational:
        return int(value) if value.is_Integer else value
    return float(value) if exact(float(value), "a parameter") == value else Fraction(value.p, value.q)
