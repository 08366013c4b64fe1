"""Atomic writing, so that a failed write leaves the old file whole."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..errors import FileError
from ..model.arrays import file_path


def require_writable(path: str | os.PathLike[str], folder: bool = False) -> Path:
    """Return the path, once a trial file has been made beside it."""
    path = file_path("path", path)
    if path.exists() and not (path.is_dir() if folder else path.is_file()):
        raise FileError(f"Cannot write {path}: it exists and is not a regular file.")
    if path.exists() and not os.access(path, os.W_OK):
        raise FileError(f"Cannot write {path}: it is read-only.")
    try:
        trial = _beside(path.resolve())
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        cause = f"there is no folder {path.parent}" if not path.parent.is_dir() else error.strerror
        raise FileError(f"Cannot write {path}: {cause}.") from error
    return path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` once it is complete."""
    with staged(require_writable(path)) as temporary, synced(temporary) as file:
        yield file


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a temporary path, whose file or folder replaces `path` if no error occurs.

    `tempfile` is not used, because it makes files that only their owner can read.
    """
    target = path.resolve()  # A link is followed, and not replaced.
    temporary, old = _beside(target), _beside(target)
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        if target.is_dir():  # a folder cannot be renamed over another
            target.rename(old)
        os.replace(temporary, target)
    except OSError as error:
        raise FileError(
            f"Cannot write {path}: {error.strerror or error}. Nothing was changed."
        ) from error
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for remaining in temporary, old:
            shutil.rmtree(remaining) if remaining.is_dir() else remaining.unlink(missing_ok=True)


@contextmanager
def synced(path: Path) -> Iterator[IO[bytes]]:
    """Open a new file, and flush it to the disk at the end."""
    with open(path, "x+b") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def _beside(path: Path) -> Path:
    """Return an unused, hidden name in the same folder."""
    return path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
