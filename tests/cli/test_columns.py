"""A column of a CSV file, and the laws that a model file can name."""

from pathlib import Path

import numpy as np
import pytest

import symq as sq
from symq.cli.model_file import load


def service_of(folder, service, data=b""):
    (folder / "times.csv").write_bytes(data)
    text = f'model = "GIG1"\narrival = {{ type = "Exponential", rate = 0.0001 }}\nservice = {service}\n'
    (folder / "queue.toml").write_text(text)
    return load(folder / "queue.toml").model.service


def column(options=', column = "seconds"', file="times.csv"):
    return f'{{ type = "Empirical", samples = {{ file = "{file}"{options} }} }}'


@pytest.mark.parametrize(
    "data",
    [
        b"id,seconds\n1,0.25\n2,1234.5\n",
        "Run of May\r\n\r\nhost;Seconds\r\ncafé;0,25\r\n;\r\nb;1.234,5\r\n".encode("cp1252"),
        "id\tseconds\n1\t2.5e-1\n2\t1 234.5\n".encode("utf-16"),
        b'\xef\xbb\xbfsep=,\nid,seconds\n1,"0,25"\n2,"1234,5"\n',
        b"seconds\n0,25\n1234,5\n",
        b"```csv\nid,seconds\n1,0.25\n2,1234.5\n```\n",
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    assert service_of(tmp_path, column(), data) == sq.Empirical([0.25, 1234.5])


def test_the_example_with_a_csv_file():
    folder = Path(__file__).parents[2] / "examples" / "measured"
    seconds = np.loadtxt(folder / "service_times.csv", delimiter=",", skiprows=1, usecols=2)
    mean = load(folder / "service.toml").model.waiting().mean()
    assert mean == pytest.approx(6 * np.mean(seconds**2) / (2 * (1 - 6 * np.mean(seconds))), rel=1e-13)


def test_a_general_law(tmp_path):
    assert service_of(tmp_path, '{ type = "General", name = "B" }') == sq.General("B")


def test_one_column_needs_no_name_and_a_doubtful_mark_can_be_given(tmp_path):
    assert service_of(tmp_path, column(', decimal = ","'), b"seconds\n1,250\n2,500\n") == sq.Empirical([1.25, 2.5])


@pytest.mark.parametrize(
    ("service", "data", "message"),
    [
        (column(), b"id,seconds\n1,2\n2,NaN\n", "row 3 is not a number"),
        (column(), b"id,seconds\n1,2\n\n2,-1\n", "row 4 must not be negative"),
        (column(), b"id,seconds\n1,0,25\n", "row 2 has more cells"),
        (column(), b"id;seconds\n1;1.234\n", "row 2: 1.234 may have a decimal mark"),
        (column(), b"id,seconds\n1,2\nTotal,2\n", "row 3 is headed 'Total'"),
        (column(), b"id,ms\n1,2\n", "no column is named 'seconds'"),
        (column(""), b"id,seconds\n1,2\n", "several columns"),
        (column(""), b"seconds\n#DIV/0!\n2\n", "row 2"),
        (column(file="../times.csv"), b"", "model file's folder"),
        (column(file="other.csv"), b"", "no file"),
    ],
)
def test_the_cause_is_named(tmp_path, service, data, message):
    with pytest.raises(sq.ModelError, match=message):
        service_of(tmp_path, service, data)


def test_any_public_law_can_be_named(tmp_path):
    parts = '[{ type = "Pareto", shape = 2, scale = 1, capped = 9 }, { type = "lognormal", mu = -1, sigma = 1 }]'
    found = service_of(tmp_path, f'{{ type = "Mixture", probabilities = [0.5, 0.5], laws = {parts} }}')
    assert found == sq.Mixture([0.5, 0.5], [sq.Pareto(2, 1).capped(9), sq.Lognormal(-1, 1)])
    fit = '{ type = "fit_phases", source = { file = "times.csv" }, phases = 2 }'
    assert service_of(tmp_path, fit, b"1\n2\n6\n").mean() == pytest.approx(3)
    with pytest.raises(sq.ModelError, match="there is no 'verify'"):
        service_of(tmp_path, '{ type = "verify" }')
