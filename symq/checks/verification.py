"""`verify`: a model's results against three independent routes."""

from __future__ import annotations

import dataclasses
import html
import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from symq.algebra.sampling import valid_points
from symq.algebra.tex_names import latex_text
from symq.checks.registry import checker_for
from symq.checks.rows import Route, Row, not_applicable
from symq.checks.simulation import simulate
from symq.errors import LimitError, PrecisionError
from symq.model import Model
from symq.numeric.precision import checked_dps
from symq.numeric.progress import progress
from symq.report.tables import Table


def verify(model: Model, dps: int = 50, *, tasks: int = 200_000, seed: int = 0) -> Verification:
    """Check a model's results by identities, by a direct Markov chain, and by a simulation of `tasks` tasks.

    With free symbols the identities are proved in them, and the rest is run at valid values, which the report states.

    >>> sq.verify(sq.BatchQueue([2, 1], [2, 10]), dps=30, tasks=20_000).ok
    True
    """
    digits = checked_dps(dps) or 15
    checker, title = checker_for(model, digits), repr(model)
    proofs = checker.proofs
    if model.free_symbols:
        point = next(valid_points(model.free_symbols, checker.conditions(), seed))
        title += f", with numbers at {', '.join(f'{symbol} = {value}' for symbol, value in point.items())}"
        checker = checker_for(model.subs(point), digits)
    routes: dict[Route, list[Callable[[], Iterable[Row]]]] = {
        "identity": [proofs, checker.residuals, checker.queries],
        "chain": [checker.chain],
        "simulation": [lambda: simulate(checker.model, tasks, seed).rows()],
    }
    rows = (row for route, parts in routes.items() for row in _rows_of(route, parts))
    return Verification(title, progress(rows, "claims checked"))


def _rows_of(route: Route, parts: Iterable[Callable[[], Iterable[Row]]]) -> Iterator[Row]:
    empty = True
    for part in parts:
        try:
            for row in part():
                empty = False
                yield row
        except (LimitError, PrecisionError) as refusal:
            empty = False
            yield not_applicable("the remaining claims", route, str(refusal))
    if empty:
        yield not_applicable("all claims", route, "this route does not apply to this model")


class Verification:
    """The result of `verify`. Each of its `rows` has a claim, a route, a status, the digits that agree, and a note.

    >>> report = sq.verify(sq.BatchQueue(1, 2), dps=20, tasks=20_000)
    >>> sorted({row.route for row in report.rows})
    ['chain', 'identity', 'simulation']
    """

    def __init__(self, title: str, rows: Iterable[Row]) -> None:
        self.title, self.rows = title, tuple(rows)

    @property
    def ok(self) -> bool:
        """Whether something was checked, and nothing failed. A route that does not apply counts for neither."""
        statuses = {row.status for row in self.rows}
        return "FAILED" not in statuses and not statuses.isdisjoint({"passed", "misprint"})

    def __bool__(self) -> bool:
        return self.ok

    def table(self) -> Table:
        """The rows as text."""
        cells = [
            [row.claim, row.route, row.status, row.agreement + ", estimated" * row.estimated, row.note]
            for row in self.rows
        ]
        return Table(["claim", "route", "result", "digits", "note"], cells)

    def tally(self) -> str:
        """The verdict, and how many rows have each status."""
        counts = ", ".join(f"{count} {status}" for status, count in Counter(row.status for row in self.rows).items())
        return f"{'OK' if self.ok else 'NOT OK'}: {counts}"

    def json(self) -> str:
        """The report as JSON."""
        rows = [{**dataclasses.asdict(row), "proved": row.agreement == "proved"} for row in self.rows]
        return json.dumps({"title": self.title, "ok": self.ok, "rows": rows}, indent=2, ensure_ascii=False) + "\n"

    def latex(self) -> str:
        """The report as a LaTeX table. It needs the packages longtable and array."""
        return f"{self.table().latex()}\n\n\\noindent {latex_text(self.tally())}\n"

    def text(self) -> str:
        """The report for a terminal."""
        return f"{self.title}\n\n{self.table().text()}\n\n{self.tally()}\n"

    def __repr__(self) -> str:
        return self.text().rstrip()

    def _repr_html_(self) -> str:
        title = f'<p class="tex2jax_ignore mathjax_ignore">{html.escape(self.title)}</p>'
        return f"{title}\n{self.table().html()}\n<p><b>{self.tally()}</b></p>"
