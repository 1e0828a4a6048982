"""A file for HDF5 to write through, which keeps a failed write away from the library.

After a write fails, as on a full disk, HDF5 cannot close its file and may crash the process at exit.
"""

import io
from pathlib import Path
from typing import Any


class GuardedFile(io.FileIO):
    """Tells HDF5 that every write went well, and raises the first error itself, at the latest on leaving `with`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        try:
            while self._error is None and done < len(view):
                done += super().write(view[done:])
        except OSError as error:
            self._error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return size or 0

    def raise_error(self) -> None:
        if self._error:
            raise self._error

    def __exit__(self, *exception: Any) -> None:
        self.close()
        self.raise_error()
