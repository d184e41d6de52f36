"""A model file: the name of a class, its arguments, and what to report. Nothing in it is ever evaluated."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy as sp

import symq
from symq.algebra.parametric import Parametric
from symq.cli.columns import read_column
from symq.cli.reading import read_table
from symq.errors import LimitError, ModelError
from symq.laws.combinations import checked_law
from symq.laws.law import Law
from symq.model import Model
from symq.numeric.exact import whole

FORMAT = 1
_SETTINGS = ("format", "model", "title", "digits", "times", "counts", "quantiles", "options")


@dataclass(frozen=True)
class ModelFile:
    """`report` holds keyword arguments for `Report`."""

    model: Model
    digits: int | None
    report: dict[str, Any]


def load(path: Path) -> ModelFile:
    table = read_table(path)
    settings = _by_known_names({k: v for k, v in table.items() if k.strip().casefold() in _SETTINGS}, _SETTINGS, "")
    if (version := whole(settings.get("format", FORMAT), "format", minimum=1)) > FORMAT:
        raise ModelError(f"format: the file has format {version}, and this symq reads up to {FORMAT}; upgrade symq")
    if "model" not in settings:
        raise ModelError('model: this key is missing; it names the class, as in model = "BatchQueue"')
    build = _model_builder(settings["model"])
    given = {key: value for key, value in table.items() if key.strip().casefold() not in _SETTINGS}
    model = build(**_arguments(build, given, "", path.parent, also=_SETTINGS))
    report: dict[str, Any] = {
        key: _value(settings[key], key, path.parent) for key in ("times", "counts", "quantiles") if key in settings
    }
    if not isinstance(options := settings.get("options", {}), dict):
        raise ModelError("options must be a table, under the heading [options]")
    report |= {"title": settings.get("title"), "options": _arguments(model.summary, options, "options.", path.parent)}
    return ModelFile(model, whole(settings["digits"], "digits", minimum=1) if "digits" in settings else None, report)


def _model_builder(name: Any) -> Callable[..., Model]:
    """A public model class, or one of its constructors, as in "BatchQBD.from_rates"."""
    class_name, _, method = str(name).partition(".")
    kind = _public(class_name, lambda x: isinstance(x, type) and issubclass(x, Model) and x is not Model, "model")
    if not method:
        return kind
    constructors = [x for x, _ in inspect.getmembers(kind, inspect.ismethod) if not x.startswith("_")]
    return getattr(kind, _known_name(method, constructors, f"model: {kind.__name__} has no constructor"))


def _public(name: str, fits: Callable[[Any], bool], key: str) -> Any:
    for public in symq.__all__:
        if public.casefold() == name.strip().casefold() and fits(getattr(symq, public)):
            return getattr(symq, public)
    fitting = [public for public in symq.__all__ if fits(getattr(symq, public, None))]
    return _known_name(name, fitting, f"{key}: there is no")


def _known_name(name: str, known: Sequence[str], complaint: str) -> str:
    """The known name that this is, in any case."""
    folded = {option.casefold(): option for option in known}
    wanted = name.strip().casefold()
    if name in known or wanted in folded:
        return name if name in known else folded[wanted]
    close = difflib.get_close_matches(wanted, folded, n=1)
    advice = f"did you mean {folded[close[0]]}?" if close else f"the choices are {', '.join(known) or 'none'}"
    raise ModelError(f"{complaint} {name[:60]!r}; {advice}")


def _by_known_names(table: Mapping[str, Any], known: Sequence[str], prefix: str) -> dict[str, Any]:
    renamed: dict[str, Any] = {}
    for key, value in table.items():
        name = _known_name(key, known, f"{prefix}{key[:60]}: unknown key".replace("\n", " "))
        if name in renamed:
            raise ModelError(f"{prefix}{name}: this key is given twice")
        renamed[name] = value
    return renamed


def _arguments(
    function: Callable[..., Any], table: Mapping[str, Any], prefix: str, folder: Path, also: Sequence[str] = ()
) -> dict[str, Any]:
    """Keyword arguments for the function. `also` are other keys that a misspelt one may have meant."""
    parameters = inspect.signature(function).parameters
    given = _by_known_names(table, [*parameters, *also], prefix)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in given:
            raise ModelError(f"{prefix}{name}: this key is missing")
    if getattr(getattr(function, "__self__", function), "_reads_text", False):  # it has a parser of its own
        return given

    def is_option(name: str) -> bool:
        return isinstance(given[name], str) and str(parameters[name].annotation).startswith(("str", "Literal"))

    return {
        name: x.strip().casefold() if is_option(name) else _value(x, prefix + name, folder) for name, x in given.items()
    }


def _value(value: Any, key: str, folder: Path) -> Any:
    """A bare name becomes a symbol, a table with a `type` a law, and one with a `file` a column of measurements.

    Numbers and any other text, such as a rule, are left to the model to read.
    """
    if isinstance(value, list):
        return [_value(item, f"{key}[{i}]", folder) for i, item in enumerate(value)]
    if isinstance(value, dict):
        names = {name.strip().casefold(): name for name in value}
        if "type" in names:
            return _built(value, names, key, folder)
        if "file" not in names:
            return {name: _value(item, f"{key}.{name}", folder) for name, item in value.items()}
        arguments = _by_known_names(value, ("file", "column", "decimal"), f"{key}.")
        with _under(key):
            return read_column(folder, **arguments)
    if not isinstance(value, str):
        return value
    name = value.strip()
    if name.isidentifier() and name.casefold() not in ("nan", "inf", "infinity"):
        return sp.Symbol(name, positive=True)
    return name


def _built(table: Mapping[str, Any], names: Mapping[str, str], key: str, folder: Path) -> Any:
    """`names` gives each key as it was written. Any law of a time may be `capped` at a timeout."""
    build = _public(str(table[names["type"]]), _is_builder, f"{key}.type")
    rest = {name: item for name, item in table.items() if name not in (names["type"], names.get("capped"))}
    arguments = _arguments(build, rest, f"{key}.", folder, also=("capped",))
    timeout = _value(table[names["capped"]], f"{key}.capped", folder) if "capped" in names else None
    with _under(key):
        built = build(**arguments)
        return built if timeout is None else checked_law(built, "what is capped").capped(timeout)


def _is_builder(public: Any) -> bool:
    """Whether it is a public class of laws or models that is no mere base, or a function that gives a law or rates."""
    if isinstance(public, type):
        is_base = any(x.kind is x.VAR_KEYWORD for x in inspect.signature(public.__init__).parameters.values())  # type: ignore[misc]
        return issubclass(public, Parametric) and not is_base
    if not inspect.isfunction(public):
        return False
    result = inspect.unwrap(public).__globals__.get(public.__annotations__.get("return", ""))
    return public is symq.geometric or (isinstance(result, type) and issubclass(result, Law))


@contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except (ModelError, LimitError) as failure:
        raise type(failure)(f"{key}: {failure}") from None
