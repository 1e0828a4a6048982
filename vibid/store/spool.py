"""The file that a recording streams into: checksummed frames, only ever appended, so a kill spares all but the last.

It starts with a blank line kept for the reason of a stop, which can be filled in even on a full disk. The first
frame is the header as JSON; each other is a (channel, sample) block.
"""

import json
import struct
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vibid.arrays import Array
from vibid.records.recording import Recording
from vibid.records.samples import ArraySamples, Samples
from vibid.store.codec import decode, encode

_REASON_BYTES = 1024
_FRAME = struct.Struct("<QBI")  # bytes, bytes per value, CRC-32


class SpoolWriter:
    def __init__(self, path: Path, header: Recording) -> None:
        tree, datasets = encode(header)
        numbers = {name: item.data.tolist() for name, item in datasets.items() if isinstance(item.data, np.ndarray)}
        self._file = path.open("xb", buffering=0)
        self._write(b" " * _REASON_BYTES)
        self._frame(json.dumps({"fields": tree, "numbers": numbers}).encode(), 1)

    def append(self, block: Array) -> None:
        block = np.ascontiguousarray(block, "<f4" if block.dtype == np.float32 else "<f8")
        if block.size:
            self._frame(block.data.cast("B"), block.itemsize)

    def close(self, reason: str) -> None:
        with self._file:
            self._file.seek(0)
            self._write(reason.encode(errors="replace")[:_REASON_BYTES])

    def _frame(self, payload: bytes | memoryview, itemsize: int) -> None:
        self._write(_FRAME.pack(len(payload), itemsize, zlib.crc32(payload)))
        self._write(payload)

    def _write(self, data: bytes | memoryview) -> None:
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]


class SpooledSamples(Samples):
    """The whole frames of a spool."""

    def __init__(self, path: Path, channels: int, frames: list[tuple[int, int, int]]) -> None:
        self._path, self._channels, self._frames = path, channels, frames
        self._starts = np.cumsum([0, *(size // itemsize // channels for _, size, itemsize in frames)]).tolist()
        self._dtype = f"<f{max((itemsize for *_, itemsize in frames), default=4)}"

    @property
    def shape(self) -> tuple[int, int]:
        return self._channels, self._starts[-1]

    def read(self, start: int, stop: int) -> Array:
        block = np.empty((self._channels, stop - start), self._dtype)
        with self._path.open("rb") as file:
            for index in range(bisect_right(self._starts, start) - 1, bisect_right(self._starts, stop - 1)):
                (offset, size, itemsize), first = self._frames[index], self._starts[index]
                file.seek(offset)
                frame = np.frombuffer(file.read(size), f"<f{itemsize}").reshape(self._channels, -1)
                low, high = max(start, first), min(stop, first + frame.shape[1])
                block[:, low - start : high - start] = frame[:, low - first : high - first]
        return block


def read_spool(path: Path) -> Recording | None:
    """The recording up to its last whole block, with any noted reason as `incomplete`; None without a header."""
    with path.open("rb") as file:
        reason = file.read(_REASON_BYTES).decode(errors="ignore").strip()
        frames = _whole_frames(file, path.stat().st_size)
        if (first := next(frames, None)) is None:
            return None
        saved, places = json.loads(first[0]), [place for _, place in frames]
    empty = ArraySamples(np.empty((len(saved["fields"]["channels"]), 0)))
    header = decode(
        "recording", saved["fields"], lambda name, lazy: empty if lazy else np.array(saved["numbers"][name])
    )
    assert isinstance(header, Recording)
    return replace(header, samples=SpooledSamples(path, len(header.channels), places), incomplete=reason or None)


def _whole_frames(file: Any, length: int) -> Iterator[tuple[bytes, tuple[int, int, int]]]:
    while len(head := file.read(_FRAME.size)) == _FRAME.size:
        size, itemsize, checksum = _FRAME.unpack(head)
        offset = file.tell()
        if not 0 < size <= length - offset or zlib.crc32(payload := file.read(size)) != checksum:
            return
        yield payload, (offset, size, itemsize)
