"""Models that are stated by rules."""

from __future__ import annotations

import tempfile
from fractions import Fraction
from pathlib import Path

import symq as sq
from benchmarks.harness import Result, case, shared_digits, timed

_RATES = {"lam": "1", "mu1": "3/2", "mu2": "2"}
_PRISM = """ctmc
const double lam; const double mu1; const double mu2;
module tandem
  a : [0..4] init 0; b : [0..4] init 0;
  [] a < 4 -> lam : (a' = a + 1);
  [] a > 0 & b < 4 -> mu1 : (a' = a - 1) & (b' = b + 1);
  [] b > 0 -> mu2 : (b' = b - 1);
endmodule
rewards "time" true : 1; endrewards
"""


def tandem(size: int) -> sq.MarkovModel:
    moves = {
        "arrive": sq.Move("lam", {"a": "a + 1"}),
        "pass": sq.Move("mu1", {"a": "a - 1", "b": "b + 1"}),
        "leave": sq.Move("mu2", {"b": "b - 1"}),
    }
    return sq.MarkovModel({"a": (0, size), "b": (0, size)}, moves)


def time_to_fill(size: int) -> sq.Formula:
    return tandem(size).first_passage({"a": 0, "b": 0}, f"a + b == {2 * size}").symbolic.mean()


@case("Rules: mean time to fill two buffers of 4, as a formula", against="Storm", ratio=50)
def two_buffers_of_four() -> Result:
    import stormpy

    def by_storm() -> object:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "tandem.sm")).write_text(_PRISM)
            program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
        (question,) = stormpy.parse_properties('R{"time"}=? [F a = 4 & b = 4]', program)
        model = stormpy.build_model[stormpy.RationalFunction](program, [question])
        return stormpy.model_checking(model, question).get_value(model.initial_states[0])

    time_to_fill(1)  # imports, which Storm's time leaves out too
    ours, seconds = timed(lambda: time_to_fill(4))
    theirs, baseline = timed(by_storm)
    value = theirs.evaluate({x: stormpy.RationalFunctionCoefficient(_RATES[x.name]) for x in theirs.gather_variables()})
    exact = sq.Formula(Fraction(str(value))).evalf(30)
    return Result(seconds, baseline, shared_digits([ours.subs(_RATES).evalf(30)], [exact], 30))


@case("Rules: mean time to fill two buffers of 6, as a formula", seconds=10)
def two_buffers_of_six() -> Result:
    return Result(timed(lambda: time_to_fill(6))[1])


@case("Rules: a mean to 30 digits in 250,000 states", seconds=60, megabytes=2000)
def large_chain() -> Result:
    mean, seconds = timed(lambda: tandem(499).subs(_RATES).mean("a + b", dps=30))
    return Result(seconds, digits=shared_digits([mean], [3], 30))  # buffers this long are as good as unbounded


@case("Rules: the same in three dimensions, at a load of 1", seconds=60, megabytes=2000)
def large_cube() -> Result:
    moves = {
        "arrive": sq.Move(1, {"a": "a + 1"}),
        "first": sq.Move(1, {"a": "a - 1", "b": "b + 1"}),
        "second": sq.Move(1, {"b": "b - 1", "c": "c + 1"}),
        "leave": sq.Move(1, {"c": "c - 1"}),
    }
    mean, seconds = timed(lambda: sq.MarkovModel(dict.fromkeys("abc", (0, 62)), moves).mean("a + b + c", dps=30))
    return Result(seconds, digits=shared_digits([mean], [93], 30))  # the holes move backwards as the tasks do forwards


@case("Rules: the breakdown queue's generating function and mean", seconds=1)
def breakdowns() -> Result:
    moves = {
        "arrive": sq.Move("lam", {"n": "n + 1"}),
        "serve": sq.Move("mu", {"n": "n - 1"}, when="up == 1"),
        "fail": sq.Move("alpha", {"up": 0}, when="up == 1"),
        "repair": sq.Move("beta", {"up": 1}, when="up == 0"),
    }

    def formulas() -> object:
        length = sq.MarkovModel({"n": (0, None), "up": (0, 1)}, moves).stationary("n")
        return length.symbolic.pgf(), length.symbolic.mean()

    time_to_fill(1)  # imports
    return Result(timed(formulas)[1])
