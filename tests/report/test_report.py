import csv
import io
import json
import re
import runpy
import sys

import pytest
import sympy as sp
from flint import arb

import symq as sq
from symq.algebra.printing import phrase_text
from symq.batch.sojourn import BatchSojourn
from symq.report.outline import words_of
from symq.report.overview import rounded
from symq.report.tables import Table
from symq.report.wording import describe
from tests.examples import EXAMPLES, FOLDER, example
from tests.latex import assert_typesets, needs_pdflatex


def test_users_text_stays_text_in_html():
    rate = sp.Symbol("<script>alert(1)</script>", positive=True)
    view = sq.Report(sq.BatchQueue(1, rate), title="<img src=x>")._repr_html_()
    assert "<script" not in view
    assert "<img" not in view
    assert "&lt;img src=x&gt;" in view


def test_no_csv_cell_is_a_spreadsheet_formula():
    cells = ["=1+1", "+cmd", "-mu", "@SUM(A1)", " =A1", "-1.5e-3", "-1/3", 'a,"b"']
    (_, row) = csv.reader(io.StringIO(Table(list("abcdefgh"), [cells]).csv()))
    assert row == ["'=1+1", "'+cmd", "'-mu", "'@SUM(A1)", "' =A1", "-1.5e-3", "-1/3", 'a,"b"']


def test_a_value_that_falls_short_has_fewer_digits_and_a_note(monkeypatch):
    monkeypatch.setattr(BatchSojourn, "_pdf", lambda law, time: arb("0.123456789012345678", 1e-16))
    text = sq.Report(sq.BatchQueue(1, 2), dps=30, times=[1]).text()
    assert "Only 10 digits of the pdf at 1 could be reached." in text
    assert "0.1234567890\n" in text


def test_a_side_definition_is_stated_once():
    assert sq.Report(sq.BatchQueue([2, 1], [2, 10])).text().count("is the root in") == 1


def test_only_models_have_reports():
    with pytest.raises(sq.ModelError, match="must be one of symq's models"):
        sq.Report(sq.Exponential(1))


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_model_is_put_in_words(name):
    model = example(name).model
    description = describe(model)
    assert " " in description.title
    assert not re.search(r"[a-z][A-Z]|None|\w\(\w+=", phrase_text(words_of(description)))  # no Python


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (sq.Queue(1, sq.Uniform(0, 1), discipline="SRPT"), "uniform between 0 and 1. The task with the least work"),
        (sq.Queue(1, 3, servers=2, population=5), "Tasks come from 5 sources."),
        (sq.BatchQueue(sq.geometric(1, "1/2"), {3: 4}), "of mean size 2 at rate 1. They are served in batches of 3"),
        (sq.GIG1(sq.Deterministic(2), sq.fit(1, 3)), "Coxian with mean 1 and squared coefficient of variation 3."),
        (sq.OpenNetwork([1], [4], [["1/3"]]), "go on to node 0 with probability 1/3."),
        (sq.Queue(sq.BatchQueue([2, 1], [2, 10]).rho, 1), "Here rho is the root in (0, 1)"),
    ],
)
def test_the_words_state_the_parameters(model, words):
    assert words in phrase_text(words_of(describe(model)))


def test_a_report_leads_with_the_answer_and_ends_with_its_sources():
    report = sq.Report(sq.BatchQueue(1, 2))
    assert report.text().startswith(report.summary())
    assert re.search(r"Sojourn time +1.00000 +0.693147 +2.30259 +4.60517 +6.90776", report.summary())  # −log(1 − p)
    source = report.latex()
    sections = re.findall(r"\\section\*\{(?:\d\\quad )?(.*)\}", source)
    assert sections == ["Main results", "Results in full", "Derivations", "The model's parameters", "References"]
    results, derivations = (re.findall(rf"subsection\*\{{{k}\.(.*)\}}", source) for k in "12")
    assert results == derivations != []
    assert source.count("The generating functions") <= 1  # a shared step is cited, and not repeated
    assert "Start from steps 1 to" in source
    assert "Harrison" in json.loads(report.json())["references"][0]


def test_a_condition_and_a_time_are_stated_beside_the_main_results():
    summary = " ".join(sq.Report(sq.TransientQueue(3, 2), 6, times=[], options={"t": 2}).summary().split())
    assert "the queue length at time 2, from a start with 0 tasks" in summary
    assert "conditional on the event that it ends, whose probability is 0.666667" in summary


def test_a_symbolic_model_leads_with_formulas():
    summary = sq.Report(sq.Queue(sp.Symbol("lambda", positive=True), sq.General("B"))).summary()
    assert re.search(r"Waiting time: mean +lambda\*E\[B\*\*2\]/\(2\*\(1 - rho\)\)", summary)
    assert "Here rho = lambda*E[B]." in summary


@pytest.mark.parametrize(
    ("digits", "short"), [("0.99999951", "1.00000"), ("1.2345678e-646", "1.23457e-646"), ("0.25", "0.25"), ("7", "7")]
)
def test_the_main_results_are_rounded_and_gain_no_digit(digits, short):
    assert rounded(digits) == short


def test_a_caption_explains_an_atom():
    source = sq.Report(sq.Queue(1, 4), 5).latex()
    assert re.findall(r"\\textbf\{(\w+ \d)", source) == [f"{kind} {k}" for k in "123" for kind in ("Table", "Figure")]
    assert re.search(r"Waiting time: the density.*An arrow marks an atom.*0\.75 at \$t = 0\$", source)


def test_a_closing_rule_cannot_stray_onto_the_next_page():
    assert "longtable" not in Table(["n"], [["1"]] * 30).latex()
    assert Table(["n"], [["1"]] * 100).latex().endswith("1 \\\\\n\\end{longtable}}")


@needs_pdflatex
def test_the_names_in_rules_stay_text(tmp_path):
    model = sq.MarkovModel({"up_x": (0, 1)}, {"\\input{x} $%": sq.Move("2 + up_x", {"up_x": "1 - up_x"})})
    source = sq.Report(model).latex()
    assert r"\input" not in source
    assert_typesets(source, tmp_path)


@needs_pdflatex
def test_a_users_own_model_with_awkward_laws(tmp_path):
    class Own(sq.Model):
        """A model of my own, 100% & more."""

        def summary(self):
            laws = {"Heavy": sq.Lognormal(0, 3), "Measured": sq.Empirical(range(1, 200)), "Fixed": sq.Deterministic(2)}
            return sq.model.Summary({}, laws)

    source = sq.Report(Own(), 5, times=range(60)).latex()
    assert all(words in source for words in (r"100\% \& more", "Both axes are logarithmic", "a histogram of its"))
    assert_typesets(source, tmp_path)


def test_the_demo_fits_a_screen_and_names_its_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["demo.py"])
    with pytest.raises(SystemExit, match="False"):
        runpy.run_path(str(FOLDER / "demo.py"))
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) < 80
    named = [line.split()[0] for line in lines if "build/demo" in line]
    assert [(tmp_path / name).read_bytes()[:4] for name in named] == [b"\x89PNG", b"\\doc"]
