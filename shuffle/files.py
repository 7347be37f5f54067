"""Writing files whole or not at all."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path

from typing_rules.problems import NOWHERE, Problem, Rejected


def write_whole(path: str | Path, data: str | bytes) -> None:
    """Write beside `path`, then rename, so that no reader sees half a file. Raises `Rejected` on failure."""
    content = data.encode() if isinstance(data, str) else data
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(content)  # a pipe or a device must not be replaced
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise Rejected(Problem("file-unwritable", NOWHERE, f"cannot write {path}: {error.strerror}")) from error


def _replace(path: Path, content: bytes) -> None:
    if not path.parent.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def refuse_to_overwrite(output: str | Path, protected: Iterable[str | Path]) -> None:
    """Raise `Rejected` if `output` is one of the `protected` files, under any name."""
    for other in protected:
        if _same_file(output, other):
            message = f"writing {output} would overwrite {other}"
            raise Rejected(Problem("file-in-use", NOWHERE, message, hint="choose another name for the output"))


def _same_file(one: str | Path, other: str | Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
