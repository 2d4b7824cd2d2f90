"""Checking a path, and writing a file whole or not at all."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(name: str, value: PathLike) -> Path:
    """A checked path."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file; got {value!r:.60}")
    text = os.fspath(value)
    if text.endswith((os.sep, "/", f"{os.sep}.")) or not text:  # `Path` would drop the ending
        raise ValueError(f"{name} must be the path of a file, not of a folder; got {text!r}")
    try:
        os.stat(text)
    except OSError as error:
        if error.errno == errno.ELOOP:  # which `Path.exists` hides, and `Path.resolve` garbles
            raise
    return Path(value)


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` if the block ends well, and vanishes otherwise.

    As with `open`, a link is followed, and an existing file keeps its permissions.
    """
    given = as_path("path", path)
    if given.exists() and not given.is_file():  # a pipe or a device must stay what it is
        with given.open("wb") as file:
            yield file
        return
    target = given.resolve()
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(given))
    target.parent.stat()  # so that a missing folder is named, and not the draft within it
    with TemporaryDirectory(prefix=".lieopt-", dir=target.parent) as folder:
        with (draft := Path(folder, target.name)).open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
