"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def write_atomically(path: Path, text: str) -> None:
    """Replace `path` by `text` in UTF-8. On any failure the old file stays."""
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def publish(draft: Path, path: Path) -> bool:
    """Give a finished file its name, unless that is taken; returns whether it was free."""
    path.parent.mkdir(exist_ok=True)
    try:
        os.link(draft, path)
    except FileExistsError:
        return False
    except OSError:  # no hard links here, as on FAT and many shares
        if path.exists():
            return False
        try:
            draft.rename(path)  # on POSIX a rival that won just now is replaced, by the same record
        except FileExistsError:
            return False
    with suppress(OSError):  # Windows cannot open a folder, and does not need to
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    return True
