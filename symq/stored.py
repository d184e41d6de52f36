"""Pickles that do not depend on how the package is laid out.

A pickle names each of symq's classes and functions by its name alone, and those names are unique. So a file can move
freely, and only a new name needs a row in RENAMED. The first release wrote whole paths, which MOVED keeps importable.
"""

from __future__ import annotations

import importlib
import pkgutil
import sys
from collections.abc import Callable, Iterator, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import FunctionType, ModuleType
from typing import Any, SupportsIndex

MOVED = {  # by package, the modules that a released pickle may name and that are gone
    "laws": "convolution",
    "networks": "birth_death closed_laws closed_network g_queue g_tandem g_tandem_laws general_node markov_chain "
    "normalising sharing sharing_any_work sharing_given_work",
    "qbd": "glossary",
    "renewal": "computed departure_queries departures lengths root_families series times",
}
RENAMED = {  # a name that a module no longer has, and today's
    "symq.networks.BirthDeathQueue": "BirthDeathQueue",
    "symq.networks.MarkovChain": "MarkovChain",
    "symq.networks.ProcessorSharing": "ProcessorSharing",
    "symq.transient.notation.Rate": "RateEntry",
}

_NEVER_STORED = ("symq.__main__", "symq.cli", "symq.strategies")

Reduced = tuple[Any, ...]


class Name(str):
    """In a pickle, one of symq's classes or functions."""

    __slots__ = ()


def by_name(build: Callable[..., Any], *arguments: Any) -> Reduced:
    """What `__reduce__` returns for an object that the call gives again."""
    return called, tuple(map(_named, (build, *arguments)))


def called(*call: Any) -> Any:
    build, *arguments = (find(part) if isinstance(part, Name) else part for part in call)
    return build(*arguments)


class Stored:
    """A base class that makes any way of pickling go `by_name`."""

    __slots__ = ()

    def __reduce_ex__(self, protocol: SupportsIndex) -> Reduced:
        reduced: Any = super().__reduce_ex__(max(2, int(protocol)))
        return *by_name(reduced[0], *reduced[1]), *reduced[2:]


class Later:
    """`functools.partial`, for a call that is pickled with a result."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self, *more: Any) -> Any:
        return self._function(*self._arguments, *more)

    def __reduce__(self) -> Reduced:
        return by_name(Later, self._function, *self._arguments)


def _named(thing: Any) -> Any:
    is_ours = isinstance(thing, type | FunctionType) and str(thing.__module__).startswith("symq.")
    return Name(thing.__name__) if is_ours else thing


def find(name: str, within: str | None = None) -> Any:
    """The class or function of that name. Unless its module is given, modules are loaded until it is found."""
    if within is not None:
        return getattr(importlib.import_module(f"symq.{within}"), name)
    package = sys.modules["symq"]
    if name in package.__all__:
        return getattr(package, name)
    for module in _modules():
        if getattr(thing := vars(module).get(name), "__module__", None) == module.__name__:
            return thing
    raise AttributeError(f"this version of symq has no {name}; the pickle may come from a later one")


def _modules() -> Iterator[ModuleType]:
    yield from [module for name, module in list(sys.modules.items()) if name.startswith("symq.")]
    packages = [sys.modules["symq"]]
    for package in packages:  # the list grows as packages are found
        for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            if not found.name.startswith(_NEVER_STORED):
                yield (module := importlib.import_module(found.name))
                packages += [module] * found.ispkg


def former_names(module: str, *, is_gone: bool = False) -> Callable[[str], Any]:
    """The `__getattr__` of a module that has lost some names, or all."""

    def attribute(name: str) -> Any:
        if f"{module}.{name}" in RENAMED or (is_gone and not name.startswith("__")):
            return find(RENAMED.get(f"{module}.{name}", name))
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return attribute


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        top, *inner = name.split(".")
        is_moved = top == "symq" and len(inner) == 2 and inner[1] in MOVED.get(inner[0], "").split()
        return ModuleSpec(name, self) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_names(module.__name__, is_gone=True)


sys.meta_path.append(_MovedModules())
