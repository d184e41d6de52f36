"""A progress bar that appears only once work has run for two seconds."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")

QUIET_SECONDS = 2.0


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, with a bar on standard error if they take long. SYMQ_PROGRESS=0 turns it off."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    remaining = iter(items)
    deadline = time.monotonic() + QUIET_SECONDS
    for done, item in enumerate(remaining, 1):
        yield item
        if time.monotonic() > deadline and done != total and os.environ.get("SYMQ_PROGRESS") != "0":
            from tqdm import tqdm

            yield from tqdm(remaining, desc=description, total=total, initial=done, leave=False)
