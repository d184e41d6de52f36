import csv
import io

import pytest
import sympy as sp
from flint import arb

import symq as sq
from symq.batch.sojourn import BatchSojourn
from symq.report.tables import Table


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
