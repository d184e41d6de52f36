"""Writing results to files without ever leaving half of one."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path

from symq.errors import ModelError


def require_writable(path: Path, name: str) -> None:
    """Refuse, before any long work, a file that could not be written. `name` is the argument that gave it."""
    folder = path.resolve().parent
    if path.is_dir() or not folder.is_dir():
        raise ModelError(f"{name}: {path} is {'a folder' if path.is_dir() else 'in no existing folder'}")
    if path.exists() and not path.is_file():  # a device or a pipe
        return
    try:
        with tempfile.TemporaryFile(dir=folder), path.open("ab") if path.exists() else contextlib.nullcontext():
            pass
    except OSError as failure:
        raise ModelError(f"{name}: {path} cannot be written: {failure.strerror}") from None


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write all the files or, if one cannot be written, none. An existing file is replaced only by a whole new one."""
    staged: dict[Path, Path] = {}
    try:
        for path, data in contents.items():
            if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
                path.write_bytes(data)
                continue
            target = path.resolve()
            staged[target] = target.with_name(f".{uuid.uuid4().hex}.tmp")
            staged[target].write_bytes(data)
            if target.exists():
                shutil.copymode(target, staged[target])
        for path, temporary in staged.items():
            os.replace(temporary, path)
    except OSError as failure:
        failure.filename = str(path)
        raise
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)
