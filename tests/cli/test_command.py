import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

from symq.batch.sojourn import BatchSojourn
from symq.cli import main
from tests.examples import FOLDER
from tests.latex import assert_typesets, needs_pdflatex

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
MODEL = 'model = "BatchQueue"  # a queue\narrivals = [2, 1]\ndepartures = [2, 10]\n'
MODEL += 'times = [0.1]\n[options]\ntask = "random"\n'
DENSITY = "3.689286591715334907036970944393551952263"


@pytest.fixture
def solve(tmp_path, capsys):
    def run(content, *flags, command="solve"):
        path = tmp_path / "queue.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        status = main([command, str(path), *map(str, flags)])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("format", ["text", "json", "csv"])
def test_every_format_has_the_digits(solve, format):
    status, out, err = solve(MODEL, "--digits", 40, "--format", format)
    assert (status, err) == (0, "")
    assert DENSITY in out


def test_json_and_csv_parse_and_agree(solve):
    values = json.loads(solve(MODEL, "--format", "json")[1])["laws"]["Sojourn time"]["values"]
    rows = [
        row
        for row in csv.DictReader(io.StringIO(solve(MODEL, "--format", "csv")[1]))
        if row["result"] == "Sojourn time" and row["query"] != "note"
    ]
    assert [(x["query"], x["at"] or "", x["value"]) for x in values] == [
        (x["query"], x["at"], x["value"]) for x in rows
    ]
    assert {x["query"] for x in values} == {"probability", "mean", "var", "scv", "quantile", "pdf", "cdf", "sf"}


@pytest.mark.parametrize(
    "content",
    [
        MODEL.encode("utf-8-sig"),
        MODEL.encode("utf-16"),
        MODEL.encode("utf-16-be"),
        MODEL.encode("utf-32"),
        MODEL.replace("\n", "\r\n").encode("utf-16"),
        MODEL.replace("\n", "\r"),
        MODEL.upper(),
        MODEL.replace("a queue", "file d'attente à lots").encode("cp1252"),
        MODEL.replace("[2, 1]", '{ 1 = "2", 2 = 1.0 }'),
        "format = 1\n" + MODEL,
    ],
)
def test_files_as_people_save_them(solve, content):
    assert solve(content) == solve(MODEL)


def test_decimals_are_read_exactly(solve):
    out = solve('model = "BatchQueue"\narrivals = 0.12345678901234567890123456789\ndepartures = 1', "--digits", 35)[1]
    assert "0.12345678901234567890123456789000000\n" in out


def test_a_bare_name_is_a_symbol(solve):
    out = solve(
        'model = "BatchQueue"\narrivals = { type = "geometric", rate = "lambda", ratio = 0 }\ndepartures = "mu"'
    )[1]
    assert "f_T(t) = (mu - lambda)*exp(-t*(mu - lambda))" in out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[2, 1]", "[2, -1]", "arrivals: the rate of size 2 must not be negative"),
        ("[2, 1]", "[2, nan]", "arrivals[1] is not a number"),
        ("[2, 1]", '["2*mu"]', "arrivals[0] must be a number"),
        ("[2, 1]", "[1/3]", "arrivals: not valid TOML"),
        ("[2, 1]", "[20, 1]", "arrivals: the queue is unstable: its load is 1,"),
        ("[2, 1]", "{ 1000000000 = 1 }", "arrivals: a batch size of 1000000000 is past the limit"),
        ("[2, 1]", "1e999999999", "arrivals: the power of ten"),
        ("[2, 1]", "2026-12-20", "arrivals must be a number"),
        ("[2, 1]", '{ type = "geometric", rate = 1, ratio = 2 }', "arrivals: ratio must be below 1"),
        ("[2, 1]", '{ type = "sweep" }', "arrivals.type: there is no 'sweep'"),
        ("[2, 1]", "[" * 5000, "nested too deeply"),
        ("arrivals", "arivals", "arivals: unknown key 'arivals'; did you mean arrivals?"),
        ("arrivals = [2, 1]", "", "arrivals: this key is missing"),
        ("arrivals =", "Arrivals = 1\narrivals =", "arrivals: this key is given twice"),
        ("BatchQueue", "BachQueue", "model: there is no 'BachQueue'; did you mean BatchQueue?"),
        ("BatchQueue", "BatchQueue.__init__", "model: BatchQueue has no constructor"),
        ('model = "BatchQueue"', "", "model: this key is missing"),
        ('"random"', '"middle"', "task must be one of"),
        ("task", "colour", "options.colour: unknown key"),
        ("times = [0.1]", "quantiles = [99]", "quantiles[0] must lie between 0 and 1"),
        ("times = [0.1]", 'times = ["soon"]', "times has the free symbol soon"),
        ("times = [0.1]", "digits = 0", "digits must be a whole number"),
        ("times = [0.1]", "format = 2", "format: the file has format 2"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_input_gets_one_line(solve, old, new, message):
    status, out, err = solve(MODEL.replace(old, new))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "queue.toml: " in err
    assert message in err


def test_missing_and_binary_files(solve, tmp_path, capsys):
    assert main(["solve", str(tmp_path / "none.toml")]) == 2
    assert "none.toml: No such file" in capsys.readouterr().err
    assert solve(b"\x89PNG\r\n\x1a\n\xff\xfe")[0] == 2
    assert "save the file as UTF-8" in solve(('title = "é"\n' + MODEL).encode("cp1252"))[2]


def test_a_limit_can_be_changed(solve):
    assert "batch_size = 1;" in solve(MODEL, "--limit", "batch_size=1")[2]


def test_a_failed_run_leaves_the_outputs_untouched(solve, tmp_path):
    output, plot = tmp_path / "out.txt", tmp_path / "plot.png"
    assert solve(MODEL, "-o", output, "--plot", plot) == (0, "", "")
    before = output.read_bytes(), plot.read_bytes()
    assert before[1].startswith(b"\x89PNG")
    assert solve(MODEL.replace("[2, 1]", "99"), "-o", output, "--plot", plot)[0] == 2
    assert solve(MODEL.replace("[2, 1]", '"a"'), "-o", output, "--plot", plot)[0] == 2
    assert solve(MODEL, "--digits", 30, "-o", output, "--plot", tmp_path / "none" / "plot.png")[0] == 2
    assert solve(MODEL, "-o", tmp_path / "queue.toml")[0] == 2
    assert (output.read_bytes(), plot.read_bytes()) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.txt", "plot.png", "queue.toml"]


@needs_pdflatex
def test_a_title_stays_text(solve, tmp_path):
    source = solve("title = '\\input{x} 100% & <b>$_#'\n" + MODEL, "--format", "latex")[1]
    assert r"\input{x}" not in source
    assert_typesets(source, tmp_path)


def test_verify_exits_with_1_on_a_failure(solve, monkeypatch):
    status, out, _ = solve(MODEL, "--digits", 20, "--format", "json", command="verify")
    assert (status, json.loads(out)["ok"]) == (0, True)
    right = BatchSojourn._moment
    monkeypatch.setattr(BatchSojourn, "_moment", lambda law, order: right(law, order) * 1.0000001)
    status, out, _ = solve(MODEL, "--digits", 20, command="verify")
    assert status == 1
    assert "FAILED" in out


def test_the_module_runs_as_the_command_without_loading_what_it_does_not_need():
    run = subprocess.run([sys.executable, "-m", "symq", "--version"], capture_output=True, text=True, check=True)
    assert run.stdout.startswith("symq 0.")
    probe = "import sys, symq; sys.exit(any(x in sys.modules for x in ('matplotlib', 'scipy', 'tqdm', 'numpy')))"
    assert subprocess.run([sys.executable, "-c", probe], check=False).returncode == 0


@needs_pdflatex
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_typesets_within_the_page(example, tmp_path, capsys):
    assert main(["solve", str(example), "--format", "latex"]) == 0
    source = capsys.readouterr().out
    assert r"\left(-1\right)" not in source
    assert_typesets(source, tmp_path)


LAW = '{ type = "Exponential", rate = %s }'
GIG1 = f'model = "GIG1"\narrival = {LAW % 1}\nservice = {LAW % 2}\n'


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (GIG1 + "[options]\nlags = 1000000000\n", "lags: a list of 1000000000 correlations is past the limit"),
        (GIG1 + "[options]\nlags = 1e5000\n", "past every limit"),
        (GIG1.replace("rate = 1", "rate = 1e5000"), "unstable"),
        ("digits = 1e5000\n" + MODEL, "past every limit"),
        ('model = "BatchQueue"\ndepartures = 2\narrivals' + ".a" * 100_000 + " = 1\n", "line 3: a key is nested"),
        ('model = "BatchQueue"\ndepartures = 2\narrivals = ' + "[" * 40 + "]" * 40, "arrivals: the value is nested"),
    ],
    ids=["lags", "huge lags", "a huge rate", "huge digits", "deep keys", "deep lists"],
)
def test_an_absurd_size_gets_one_line(solve, content, cause):
    status, out, err = solve(content)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_point_out_of_reach_costs_the_others_nothing(solve):
    content = 'model = "ProcessorSharing"\narrival = 1\nservice = 2\ntimes = [1, 1e9]\n[options]\nwork = 1\n'
    rows = list(csv.DictReader(io.StringIO(solve(content, "--format", "csv")[1])))
    assert [row["at"] for row in rows if row["result"].startswith("Sojourn") and row["query"] == "cdf"] == ["1"]
    text = " ".join(solve(content)[1].split())
    notes = [row["note"] for row in rows if row["query"] == "note"]
    assert any("cdf at 1000000000 is left out" in note for note in notes)
    assert all(note in text for note in notes)


@needs_pdflatex
def test_an_accented_title_typesets(solve, tmp_path):
    document = solve('title = "Größe façade Łódź Ærø Dvořák Erdős Việt “x”"\n' + MODEL, "--format", "latex")[1]
    assert "U+" not in document
    assert_typesets(document, tmp_path)


def test_size_takes_the_ends_of_its_search(capsys):
    path = str(FOLDER / "queue_sizing.toml")
    assert main(["size", path, "wait_probability", "--at-most", "0.2", "--between", "120", "130", "--monotone"]) == 0
    assert capsys.readouterr().out == "c = 120\n"
