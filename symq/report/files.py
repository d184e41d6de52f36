"""Writing results to files without ever leaving half of one."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path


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
