import csv
import json
import math
import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import pandas as pd
import pytest
import sympy as sp

import symq as sq
from symq.batch.sojourn import BatchSojourn
from symq.checks.queries import Plan

a, d = sp.symbols("a d", positive=True)
MODEL = sq.BatchQueue([a, 1], [d, 2])
GRID = {a: [1, "1/3", 9], "d": [0.5, 4]}

# As the first release wrote it, with the last line cut short by a kill. Later releases must go on from here.
FORMAT_1 = """\
{"kind": "symq sweep", "format": 1, "symq": "0.1.0", "dps": 20, "columns": ["rho"], \
"grid": "674e4dcd2e8ddb3ab8b2dbdd69365f27a3b2d156c1304c7767715ed2974edc15", \
"model": "BatchQueue(arrivals=[a], departures=[3])", \
"query": "df540d85953091644e334309a533dc61b7a3f289782d9cf09cb468d2d802c460"}
{"point": 0, "values": {"rho": "0.33333333333333333333"}, "status": "ok", "note": ""}
{"point": 1, "values": {"rho": "0.666"""


def statuses(rows):
    return [row["status"] for row in rows]


@pytest.fixture
def evaluated(monkeypatch):
    points, original = [], Plan.__call__
    monkeypatch.setattr(Plan, "__call__", lambda plan, point: points.append(point) or original(plan, point))
    return points


def test_rows_match_the_models_and_go_into_pandas():
    rows = sq.sweep(MODEL, GRID, "sojourn.mean", dps=30)
    assert statuses(rows) == ["ok"] * 4 + ["unstable"] * 2
    assert "load is 2.444" in rows[4]["note"]
    assert math.isnan(rows[4]["sojourn.mean"])
    assert (rows[2]["a"], rows[2]["d"]) == (Fraction(1, 3), 0.5)
    assert str(rows[2]["sojourn.mean"]) == str(MODEL.subs(a="1/3", d="1/2").sojourn().mean(30))
    assert list(pd.DataFrame(rows).columns) == ["a", "d", "sojourn.mean", "status", "note"]


def test_the_formula_is_derived_once(monkeypatch):
    calls, original = [], BatchSojourn._terms
    monkeypatch.setattr(BatchSojourn, "_terms", lambda law, *rest: calls.append(law) or original(law, *rest))
    sq.sweep(sq.BatchQueue([a, 1], [d, 3]), GRID, lambda queue: queue.sojourn().symbolic.sf(1))
    assert len(calls) == 1


def test_every_kind_of_query_gives_the_same_digits():
    queries = {
        "path": "sojourn.var",
        "formula": MODEL.sojourn().symbolic.var(),
        "symbolic": lambda queue: queue.sojourn().symbolic.var(),
        "numeric": lambda queue, dps: queue.sojourn().var(dps),
    }
    (row,) = sq.sweep(MODEL, [{a: 1, d: 4}], queries, dps=25)
    assert len({row[name] for name in queries}) == 1


def test_time_can_be_swept_too():
    rows = sq.sweep(sq.BatchQueue(1, d), {d: 2, sq.t: [0, 1]}, "sojourn.sf")
    assert [row["sojourn.sf"] for row in rows] == [1, math.exp(-1)]


def test_a_float_is_not_passed_off_as_more_digits():
    with pytest.raises(TypeError, match="fewer than 30 digits"):
        sq.sweep(MODEL, GRID, lambda queue: queue.sojourn().mean(), dps=30)


def test_csv_has_every_digit(tmp_path):
    rows = sq.sweep(MODEL, GRID, "rho", dps=60, csv=tmp_path / "out.csv")
    written = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["rho"] for row in written] == [str(row["rho"]) for row in rows[:4]] + ["", ""]
    assert (written[2]["a"], written[2]["d"], len(written[2]["rho"])) == ("1/3", "0.5", 62)


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_on_a_pool(kind):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) if kind == "threads" else ProcessPoolExecutor(2, spawn) as pool:
        rows = sq.sweep(MODEL, GRID, "sojourn.mean", 30, pool)
    assert rows.csv() == sq.sweep(MODEL, GRID, "sojourn.mean", 30).csv()


def test_on_a_local_dask_cluster():
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**local, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        distributed.Client(cluster) as client,
    ):
        rows = sq.sweep(MODEL, GRID, "sojourn.mean", 30, client.get_executor())
    assert rows.csv() == sq.sweep(MODEL, GRID, "sojourn.mean", 30).csv()


def test_a_killed_run_resumes_and_loses_nothing(tmp_path, evaluated):
    path = tmp_path / "run.jsonl"
    script = f"""
import os, signal, sympy as sp, symq as sq
from symq.checks.queries import Plan
original = Plan.__call__
Plan.__call__ = lambda plan, point: os.kill(os.getpid(), signal.SIGKILL) if point["a"] == 9 else original(plan, point)
a, d = sp.symbols("a d", positive=True)
sq.sweep(sq.BatchQueue([a, 1], [d, 2]), {{a: [1, "1/3", 9], d: [0.5, 4]}}, "rho", 30, checkpoint={str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -9
    resumed = sq.sweep(MODEL, GRID, "rho", 30, checkpoint=path)
    assert [point["a"] for point in evaluated[-2:]] == [9, 9]
    assert resumed.csv() == sq.sweep(MODEL, GRID, "rho", 30).csv()


def test_format_1_opens_even_with_half_a_line(tmp_path, evaluated):
    path = tmp_path / "run.jsonl"
    path.write_text(FORMAT_1)
    rows = sq.sweep(sq.BatchQueue(a, 3), {a: [1, 2, 3]}, "rho", 20, checkpoint=path)
    assert statuses(rows) == ["ok", "ok", "unstable"]
    assert str(rows[1]["rho"]) == "0.66666666666666666667"
    assert [json.loads(line).get("point") for line in path.read_text().splitlines()] == [None, 0, 1, 2]


@pytest.mark.parametrize(
    "change",
    [
        {"dps": 31},
        {"grid": {a: [1, "1/3", 8], d: [0.5, 4]}},
        {"model": sq.BatchQueue([a, 1], [d, 3])},
        {"query": lambda queue, dps: queue.sojourn().var(dps)},
        {"query": lambda queue: queue.rho},
    ],
    ids=["dps", "grid", "model", "function", "formula"],
)
def test_a_checkpoint_from_another_sweep_is_refused(tmp_path, change):
    path = tmp_path / "run.jsonl"
    first = {"model": MODEL, "grid": GRID, "query": lambda queue, dps: queue.sojourn().mean(dps), "dps": 30}
    sq.sweep(**first, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(sq.ModelError, match="from another sweep"):
        sq.sweep(**{**first, **change}, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("content", ["my notes", "a,b\n1,2\n", '{"kind": "symq sweep", "format": 99}\n'])
def test_another_file_is_refused_and_kept(tmp_path, content):
    path = tmp_path / "notes"
    path.write_text(content)
    with pytest.raises(sq.ModelError, match="no checkpoint|format 99"):
        sq.sweep(MODEL, GRID, "rho", checkpoint=path)
    assert path.read_text() == content


@pytest.mark.parametrize(
    ("grid", "query", "message"),
    [
        ({a: [1]}, "rho", "no values for d"),
        ({**GRID, "b": [1]}, "rho", "values for b, which neither"),
        ({a: [], d: [1]}, "rho", "no points"),
        ([1, 2], "rho", "grid must be a dict"),
        ({a: ["x"], d: [1]}, "rho", "grid: a must be a number"),
        (GRID, "sojourn.__class__", "has no '__class__'"),
        (GRID, "rho.expr", "has no 'expr'"),
        (GRID, "H", "H needs m"),
        (GRID, "sojourn", "must give a Formula or a number"),
        (GRID, 3, "query must be"),
    ],
)
def test_bad_input(grid, query, message):
    with pytest.raises(sq.ModelError, match=message):
        sq.sweep(MODEL, grid, query)


def test_a_changed_setting_is_seen_by_value(tmp_path):
    settings = {"p": 0.5}

    def run():
        return sq.sweep(
            sq.BatchQueue(a, 3), {a: [1, 2]}, lambda q: q.sojourn().quantile(settings["p"]), checkpoint=tmp_path / "run"
        )

    assert run() == run()
    settings["p"] = 0.99
    with pytest.raises(sq.ModelError, match="differs in its query"):
        run()


def test_a_point_that_failed_is_computed_again(tmp_path):
    def run():
        return sq.sweep(sq.BatchQueue(a, 3), {a: [1]}, lambda q: q.sojourn().moment(5), checkpoint=tmp_path / "run")[0]

    with sq.limits(order=3):
        assert run()["status"] == "error"
    assert run()["value"] == run()["value"] == 3.75


def test_a_second_sweep_cannot_share_the_file(tmp_path):
    def second(queue):
        with pytest.raises(sq.ModelError, match="in use by another sweep"):
            sq.sweep(MODEL, GRID, "rho", checkpoint=tmp_path / "run")
        return 1

    assert (
        sq.sweep(sq.BatchQueue(a, 3), {a: [1]}, lambda q: q.sojourn().mean() * second(q), checkpoint=tmp_path / "run")[
            0
        ]["value"]
        == 0.5
    )


@pytest.mark.parametrize(
    "paths", [{"csv": "no/out"}, {"checkpoint": "no/run"}, {"csv": "."}, {"csv": "x", "checkpoint": "x"}]
)
def test_the_paths_are_checked_before_the_work(tmp_path, paths, evaluated):
    with pytest.raises(sq.ModelError, match="folder|already the checkpoint"):
        sq.sweep(MODEL, GRID, "rho", **{name: tmp_path / path for name, path in paths.items()})
    assert not evaluated
