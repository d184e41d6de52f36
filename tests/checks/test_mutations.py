"""`verify` must notice each public query and each formula of each model, when that alone is spoilt."""

import itertools

import pytest
import sympy as sp

import symq as sq
from symq.checks import law_claims
from symq.checks.law_claims import formula_rows
from symq.checks.registry import checker_for
from symq.model import Summary

DIGITS = 12
NUDGE = sp.Rational(1001, 1000)
MODELS = {
    "BatchQueue": lambda: sq.BatchQueue([2, 1], [2, 10]),
    "BatchNetwork": lambda: sq.BatchNetwork([[1, 1], []], [[2, 4], [9, 1]], [[0, 1], [0, 0]]),
    "BatchTandem": lambda: sq.BatchTandem(([1], []), ([6, 2], [20])),
    "GIG1": lambda: sq.GIG1(sq.Erlang(2, 2), sq.Exponential(3)),
    "Series": lambda: sq.Series(sq.Erlang(2, 2), [sq.Exponential(4), sq.Exponential(5)]),
    "TransientQueue": lambda: sq.TransientQueue(1, 4),
    "BatchQBD": lambda: sq.BatchQBD.from_rates([2, 1], [20]),
    "OpenNetwork": lambda: sq.OpenNetwork([1, 0], [5, 7], [[0, 1], [0, 0]]),
    "ClosedNetwork": lambda: sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], 3),
    "GQueue": lambda: sq.GQueue(1, 5, negative=1),
    "GTandem": lambda: sq.GTandem(1, (7, 5), negative=(2, 0)),
    "ProcessorSharing": lambda: sq.ProcessorSharing(1, 5),
    "BirthDeathQueue": lambda: sq.BirthDeathQueue([2, 1], [3, 4]),
    "MarkovChain": lambda: sq.MarkovChain([[-1, 1, 0], [2, -3, 1], [1, 1, -2]]),
    "GeometricQueue": lambda: sq.GeometricQueue([2, 1], [2, 10], [12, 1]),
    "Queue": lambda: sq.Queue(1, 2, servers=2),
    "PriorityQueue": lambda: sq.PriorityQueue([1, 1], [8, 9]),
    "MarkovModel": lambda: sq.MarkovModel(
        {"n": (0, None)}, {"arrive": sq.Move(1, {"n": "n + 1"}), "serve": sq.Move(5, {"n": "n - 1"})}
    ),
}
SHARED = ("cdf", "sf", "quantile", "ppf", "mean", "moment", "var", "scv", "probability")
KINDS = {
    sq.ContinuousLaw: ("pdf", "lst", *SHARED),
    sq.DiscreteLaw: ("pmf", "pgf", *SHARED),
    sq.JointLaw: ("lst", "cov"),
}


def test_every_model_is_listed():
    kinds = [getattr(sq, name) for name in sq.__all__]
    assert {x.__name__ for x in kinds if isinstance(x, type) and issubclass(x, sq.Model)} == {"Model", *MODELS}


def spoilt(value, is_count=False):
    if isinstance(value, tuple):
        return tuple(map(spoilt, value))
    if isinstance(value, sq.Formula):
        return value.replace(expr=value.expr + 1 if is_count or value.expr == 0 else value.expr * NUDGE)
    return value + 1 if is_count or (isinstance(value, sp.Expr) and value.is_zero) else value * NUDGE


def is_caught(*routes):
    return any(row.status == "FAILED" for route in routes for row in route())


@pytest.mark.parametrize("name", MODELS)
def test_each_query_and_its_formula(name, monkeypatch):
    checker, missed = checker_for(MODELS[name](), DIGITS), []
    known = {}

    def remembered(name, formula, number, dps):
        """While only formulas are spoilt, an unspoilt one gives the rows that it gave before."""
        if (name, formula) not in known:
            known[name, formula] = list(formula_rows(name, formula, number, dps))
        return known[name, formula]

    with monkeypatch.context() as patch:
        patch.setattr(law_claims, "formula_rows", remembered)
        assert not is_caught(checker.queries)
    for heading, law in checker.laws().items():
        monkeypatch.setattr(checker, "laws", lambda heading=heading, law=law: {heading: law})
        queries = next(kinds for base, kinds in KINDS.items() if isinstance(law, base))
        for query, target in itertools.product(queries, (law, law.symbolic)):
            right = getattr(type(target), query)
            is_count = isinstance(law, sq.DiscreteLaw) and query in ("quantile", "ppf")

            def wrong(self, *arguments, right=right, target=target, is_count=is_count, **keywords):
                value = right(self, *arguments, **keywords)
                return spoilt(value, is_count) if self is target else value

            with monkeypatch.context() as patch:
                patch.setattr(type(target), query, wrong)
                if target is not law:  # the rows on formulas must catch it alone
                    patch.setattr(law_claims, "formula_rows", remembered)
                    for part in ("_complement", "_quantile", "_moments", "_masses", "_inverted"):
                        patch.setattr(law_claims.LawClaims, part, lambda _: ())
                if not is_caught(checker.queries) and (target is law or has_formula(law, query, right)):
                    missed.append((heading, query, type(target).__name__))
    assert not missed


def has_formula(law, query, method):
    at = {"moment": (2,), "quantile": ("0.9",), "ppf": ("0.9",)}.get(query, ())
    try:
        formula = method(law.symbolic, *at)
        formula.free_symbols or formula.evalf(3)
    except (sq.NoClosedFormError, sq.LimitError):
        return False
    return True


@pytest.mark.parametrize("name", MODELS)
def test_each_formula_of_the_model(name, monkeypatch):
    model, missed = MODELS[name](), []
    kind = type(model)
    for attribute in (x for x in dir(kind) if isinstance(getattr(kind, x), property) and not x.startswith("_")):
        try:
            value = getattr(model, attribute)
        except sq.SymqError:
            continue
        if not isinstance(value[0] if isinstance(value, tuple) and value else value, sq.Formula):
            continue
        right = getattr(kind, attribute).fget
        with monkeypatch.context() as patch:
            patch.setattr(kind, attribute, property(lambda self, right=right: spoilt(right(self))))
            checker = checker_for(MODELS[name](), DIGITS)
            try:
                caught = is_caught(checker.proofs, checker.residuals, checker.chain)
            except sq.ModelError:  # a spoilt value can make the model refuse itself
                caught = True
            missed += [attribute] * (not caught)
    assert not missed


class Timeout(sq.Model):
    def __init__(self, rate):
        super().__init__(rate=sp.S(rate))

    def summary(self):
        return Summary({"Rate": self._formula(sp.sqrt(self.rate))}, {"Time": sq.Erlang(2, self.rate)})


def test_a_users_model_is_checked_by_its_summary(monkeypatch):
    assert sq.verify(Timeout(3), dps=20).ok
    monkeypatch.setattr(sq.Erlang, "_pdf", lambda self, time: 2 * sq.Gamma._pdf(self, time))
    assert not sq.verify(Timeout(3), dps=20).ok


def test_a_users_subclass_keeps_its_parents_routes():
    class Mine(sq.BatchQueue):
        pass

    assert {row.route for row in sq.verify(Mine(1, 2), 15, tasks=5000).rows} == {"identity", "chain", "simulation"}
