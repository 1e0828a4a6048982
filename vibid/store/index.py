"""A cache of the records' headers, one JSON line each. The files are the truth: it may be torn, stale or deleted."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from vibid.store.entry import Entry


class Index:
    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> tuple[dict[str, Entry], dict[str, str]]:
        """The entries by id, and when each run that was done more than once was last done."""
        entries: dict[str, Entry] = {}
        repeated: dict[str, str] = {}
        with suppress(OSError), self._path.open(encoding="utf-8", errors="replace") as file:
            for line in filter(str.strip, file):
                try:
                    found = json.loads(line)
                    if "again" in found:
                        repeated[found["id"]] = found["again"]
                    else:
                        entries[found["id"]] = Entry(**found)
                except (ValueError, TypeError, KeyError):
                    continue
        return entries, repeated

    def mark(self, id: str) -> None:
        """Note the present time for `id`."""
        self.add({"id": id, "again": datetime.now(UTC).isoformat(timespec="microseconds")})

    def add(self, line: dict[str, object]) -> None:
        """Append in one write, after a newline that ends any torn line. A read-only store goes without."""
        with suppress(OSError), self._path.open("ab", buffering=0) as file:
            file.write(f"\n{json.dumps(line)}\n".encode())
