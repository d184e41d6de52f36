"""A progress bar that appears only once work has run for two seconds."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")

QUIET_SECONDS = 2.0


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, with a bar if they take long and someone is watching. SYMQ_PROGRESS=0 turns it off."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    remaining = iter(items)
    deadline = time.monotonic() + QUIET_SECONDS
    for done, item in enumerate(remaining, 1):
        yield item
        if time.monotonic() > deadline and done != total:
            yield from _with_a_bar(remaining, description, total, done) if _is_watched() else remaining


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    with contextlib.suppress(Exception):
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        return os.environ.get("SYMQ_PROGRESS") != "0" and (hasattr(shell, "kernel") or sys.stderr.isatty())
    return False


def _with_a_bar(items: Iterator[T], description: str, total: int | None, done: int) -> Iterator[T]:
    """A bar that cannot be drawn, as on a terminal that has closed, must not end the work."""
    try:
        from tqdm import tqdm

        bar = tqdm(desc=description, total=total, initial=done, leave=False)
    except Exception:
        yield from items
        return
    try:
        for item in items:
            yield item
            with contextlib.suppress(Exception):
                bar.update()
    finally:
        with contextlib.suppress(Exception):
            bar.close()
