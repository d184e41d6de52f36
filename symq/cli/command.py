"""The `symq` command."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import symq
from symq.cli.model_file import load
from symq.errors import ModelError, SymqError
from symq.numeric.exact import whole
from symq.numeric.limits import check_limit, limits
from symq.report import Report
from symq.report.files import require_writable, write_files

_FAILED_CHECK, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_PLOT_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_BAD_INPUT, f"{self.prog}: {message}; see {self.prog} --help\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="symq", description="Exact distributions of queues.")
    parser.add_argument("--version", action="version", version=f"symq {symq.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser("solve", help="print a model's main results, formulas, percentiles and tables")
    solve.add_argument("model", type=Path, metavar="MODEL.toml")
    formats = ("text", "summary", "latex", "json", "csv")
    solve.add_argument(
        "--format", choices=formats, default="text", type=str.lower, help="summary is the main results alone"
    )
    solve.add_argument("--plot", type=Path, metavar="FILE", help=f"also plot the laws, as {', '.join(_PLOT_FORMATS)}")
    solve.add_argument("--digits", metavar="N", help="correct digits in each number (default: the file's, or 15)")
    verify = commands.add_parser("verify", help="check a model, or without one the sources' examples and formulas")
    verify.add_argument("model", type=Path, metavar="MODEL.toml", nargs="?")
    verify.add_argument("--format", choices=("text", "latex", "json"), default="text", type=str.lower)
    verify.add_argument("--only", action="append", default=[], metavar="KEY", help="check only this catalogue entry")
    verify.add_argument("--digits", metavar="N", help="digits to check (default: 50)")
    size = commands.add_parser("size", help="find the value of the model's symbol at which a query meets a target")
    size.add_argument("model", type=Path, metavar="MODEL.toml")
    size.add_argument("query", metavar="QUERY", help="a path such as 'waiting.quantile(0.99)'")
    target = size.add_mutually_exclusive_group(required=True)
    target.add_argument("--at-most", metavar="X", help="the query must not exceed this")
    target.add_argument("--at-least", metavar="X", help="the query must reach this")
    size.add_argument("--real", action="store_true", help="find the boundary even where the symbol is a count")
    size.add_argument("--between", nargs=2, metavar=("LOW", "HIGH"), help="the ends of the search")
    size.add_argument("--monotone", action="store_true", help="say that the query moves one way as the symbol grows")
    size.add_argument("--digits", metavar="N", help="correct digits in each number (default: the file's, or 15)")
    for command in (solve, verify, size):
        command.add_argument("-o", "--output", type=Path, metavar="FILE", help="write here instead of printing")
        command.add_argument("--limit", action="append", default=[], metavar="NAME=N", help="change a size limit")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, or 1 if a check failed, or 2 for bad input."""
    arguments = _parser().parse_args(argv)
    try:
        sizes = {
            name: whole(size, f"--limit {name}", 1) for name, _, size in (x.partition("=") for x in arguments.limit)
        }
        with limits(**sizes):
            _check_outputs(arguments)
            return {"solve": _solve, "verify": _verify, "size": _size}[arguments.command](arguments)
    except SymqError as failure:
        return _complain(arguments.model or "symq", str(failure))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as failure:
        return _complain(failure.filename or "symq", failure.strerror or str(failure))
    except KeyboardInterrupt:
        return _INTERRUPTED


def _complain(file: object, cause: str) -> int:
    print("".join(c if c.isprintable() else " " for c in f"{file}: {cause}"), file=sys.stderr)
    return _BAD_INPUT


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse, before any long work, what could not be written or would overwrite the input."""
    taken = [arguments.model.resolve()] if arguments.model else []
    for flag, path in (("--output", arguments.output), ("--plot", getattr(arguments, "plot", None))):
        if path is None:
            continue
        if path.resolve() in taken:
            raise ModelError(f"{flag}: {path} is already the model file or the output")
        require_writable(path, flag)
        if flag == "--plot" and path.suffix[1:].lower() not in _PLOT_FORMATS:
            raise ModelError(f"--plot: the file's name must end in one of {', '.join(_PLOT_FORMATS)}")
        taken.append(path.resolve())


def _digits(arguments: argparse.Namespace, default: int) -> int:
    digits = default if arguments.digits is None else whole(arguments.digits, "--digits", minimum=1)
    check_limit("dps", digits, f"digits: {digits}")
    return digits


def _solve(arguments: argparse.Namespace) -> int:
    file = load(arguments.model)
    report = Report(file.model, _digits(arguments, file.digits or 15), **file.report)
    plots = {}
    if arguments.plot:
        image = io.BytesIO()
        report.figure().savefig(image, format=arguments.plot.suffix[1:].lower(), dpi=150)
        plots[arguments.plot] = image.getvalue()
    _deliver(getattr(report, arguments.format)(), arguments.output, plots)
    return 0


def _verify(arguments: argparse.Namespace) -> int:
    from symq.checks import verify
    from symq.checks.catalogue import verify_catalogue

    digits = _digits(arguments, 50)
    if arguments.model and arguments.only:
        raise ModelError("--only picks from the catalogue, so it takes no model file")
    report = (
        verify(load(arguments.model).model, digits) if arguments.model else verify_catalogue(digits, arguments.only)
    )
    _deliver(getattr(report, arguments.format)(), arguments.output, {})
    return 0 if report.ok else _FAILED_CHECK


def _size(arguments: argparse.Namespace) -> int:
    from symq.checks.sizing import size_for

    file = load(arguments.model)
    targets = {"at_most": arguments.at_most, "at_least": arguments.at_least}
    digits, is_whole = _digits(arguments, file.digits or 15), False if arguments.real else None
    search = {"whole": is_whole, "between": arguments.between, "monotone": arguments.monotone or None}
    value = size_for(file.model, arguments.query, **targets, **search, dps=digits)
    (symbol,) = file.model.free_symbols
    _deliver(f"{symbol} = {value}\n", arguments.output, {})
    return 0


def _deliver(text: str, output: Path | None, others: dict[Path, bytes]) -> None:
    write_files({**others, **({output: text.encode()} if output else {})})
    if output is None:
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
