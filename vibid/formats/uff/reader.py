"""Reads a universal file, dataset by dataset."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from vibid.errors import InputError
from vibid.formats.contents import Contents
from vibid.formats.labels import tidy
from vibid.formats.settings import ImportSettings
from vibid.formats.text import decode, marked_encoding, printable
from vibid.formats.uff.codes import DATASETS, UnitSystem
from vibid.formats.uff.functions import read_function
from vibid.formats.uff.stream import Stream, numbers
from vibid.progress import report_progress


def scan(path: Path, contents: Contents, settings: ImportSettings) -> None:
    system = UnitSystem()
    with _byte_lines(path) as file:
        stream = Stream(file)
        for place, (kind, binary) in enumerate(stream.datasets(), 1):
            try:
                if kind == 58:
                    read_function(stream, binary, system, contents)
                else:
                    stream.skip(binary)
                    contents.unused.append(f"dataset {kind}")
            except InputError as error:
                raise InputError(f"dataset {kind}, number {place} in the file: {error}") from None
            report_progress(file.tell(), stream.size)


@contextmanager
def _byte_lines(path: Path) -> Iterator[IO[bytes]]:
    """The file; or, where an editor saved it as UTF-16 or with bare carriage returns, a copy that is neither."""
    with path.open("rb") as file:
        head = file.read(400)
        marked = marked_encoding(head)
        if marked in (None, "utf-8-sig") and b"\n" in head:
            yield file
            return
    with path.open(encoding=marked or "latin-1", errors="replace") as text, tempfile.TemporaryFile() as copy:
        while piece := text.read(1 << 20):
            copy.write(piece.encode("utf-8" if marked else "latin-1"))
        yield copy
