"""Opens a MATLAB file as a tree whose arrays are read on demand.

SciPy loads a variable whole, which is gigabytes for a long recording, and nothing of one that is cut short. So
level 5 files (saved with -v6 or -v7) are walked here, and the tests hold the result against SciPy's.
"""

import math
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsegate.formats.recording import log
from pulsegate.pipeline.errors import UserError

_STORED_AS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _DOUBLE, _SINGLE, _LAST_INTEGER = 1, 2, 4, 6, 7, 15
_COMPLEX = 0x800
_INFLATE_BYTES = 1 << 22
_MOST_ELEMENTS = 1024  # a longer array of cells or structs is a table of trials, not a set of channels

Bytes = Callable[[int, int], bytes]  # takes an offset and a size; gives less at the end


@dataclass(frozen=True)
class Numbers:
    """A matrix. `flat` reads a range of its values, column after column; `whole` of them are there."""

    rows: int
    columns: int
    is_float: bool
    whole: int
    flat: Callable[[int, int], NDArray[Any]]

    def all(self) -> NDArray[Any]:
        return self.flat(0, self.whole)


# Text is a list of rows. A struct is a dict; so is an array of cells or structs, with the keys "1", "2" and so on.
Value = Numbers | list[str] | dict[str, Any]


def open_mat(path: Path) -> dict[str, Value]:
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"MATLAB 7.3"):
        return _open_hdf5(path)
    if head[126:] in (b"IM", b"MI"):
        return _open_level5(path, "<" if head[126:] == b"IM" else ">")
    if 0 not in head[:4]:
        raise UserError(f"{path} is not a MATLAB file. Save it with save(name, '-v7') or '-v7.3'")
    from scipy.io import loadmat

    variables: dict[str, Value] = {}
    for name, array in loadmat(path).items():
        if array.dtype.kind == "U":
            variables[name] = [row.strip("\0 ") for row in array.tolist()]
        elif isinstance(array, np.ndarray) and array.dtype.kind in "fiu" and array.size:
            variables[name] = Numbers(len(array), array.shape[1], True, array.size, partial(_part, array.ravel("F")))
    return variables


def _part(values: NDArray[Any], start: int, stop: int) -> NDArray[Any]:
    return values[start:stop]


def _file_bytes(path: Path, offset: int, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(size)


class _Inflated:
    """Reads anywhere in a compressed variable, from copies of the decompressor that it leaves along the way."""

    def __init__(self, source: Bytes, start: int, stop: int) -> None:
        self._source, self._stop = source, stop
        self._marks = [(zlib.decompressobj(), start)]
        self._held = (-1, b"")

    def read(self, offset: int, size: int) -> bytes:
        first, skip = divmod(offset, _INFLATE_BYTES)
        pages = range(first, (offset + size - 1) // _INFLATE_BYTES + 1)
        return b"".join(self._page(number) for number in pages)[skip : skip + size]

    def _page(self, number: int) -> bytes:
        while self._held[0] != number:
            step = min(number, len(self._marks) - 1)
            inflater, at = self._marks[step][0].copy(), self._marks[step][1]
            parts, wanted = [], _INFLATE_BYTES
            while wanted and not inflater.eof:
                packed = self._source(at, min(1 << 16, self._stop - at))
                parts.append(inflater.decompress(packed, wanted))
                wanted -= len(parts[-1])
                at += len(packed) - len(inflater.unconsumed_tail)
                if not packed:
                    break
            if wanted and step < number:
                return b""
            if not wanted and step + 1 == len(self._marks):
                self._marks.append((inflater, at))
            self._held = (step, b"".join(parts))
        return self._held[1]

    def length(self) -> int:
        while len(self._page(last := len(self._marks) - 1)) == _INFLATE_BYTES:
            pass
        return last * _INFLATE_BYTES + len(self._page(last))


def _open_level5(path: Path, order: str) -> dict[str, Value]:
    source, size, at = partial(_file_bytes, path), path.stat().st_size, 128
    variables: dict[str, Value] = {}
    while at + 8 <= size:
        kind, length = struct.unpack(f"{order}II", source(at, 8))
        end = at + 8 + length
        if kind == _COMPRESSED:
            inflated = _Inflated(source, at + 8, min(end, size))
            walker, start = _Walker(inflated.read, order, inflated.length() if end > size else math.inf), 0
        else:
            walker, start = _Walker(source, order, size), at
        name, value = walker.matrix(start)
        if name and value is not None:
            variables[name] = value
        at = end
    if at != size:
        log.warning("%s is cut short: reading what is whole", path)
    return variables


@dataclass(frozen=True)
class _Walker:
    source: Bytes
    order: str
    limit: float

    def element(self, at: int) -> tuple[int, int, int, int]:
        """Its type, where its data starts, their size, and where the next element starts."""
        if at + 8 > self.limit:
            raise EOFError
        kind, size = struct.unpack(f"{self.order}II", self.source(at, 8))
        if kind >> 16:
            return kind & 0xFFFF, at + 4, kind >> 16, at + 8
        return kind, at + 8, size, at + 8 + -(-size // 8) * 8

    def content(self, at: int) -> tuple[bytes, int]:
        _, start, size, following = self.element(at)
        if start + size > self.limit:
            raise EOFError
        return self.source(start, size), following

    def matrix(self, at: int) -> tuple[str, Value | None]:
        """None for what holds no signal: objects, sparse and complex arrays, and what is cut off."""
        try:
            kind, at, size, _ = self.element(at)
            if kind != _MATRIX or not size:
                return "", None
            flags, at = self.content(at)
            (bits,) = struct.unpack_from(f"{self.order}I", flags)
            if bits & 0xFF > _LAST_INTEGER or bits & _COMPLEX:
                return "", None
            sizes, at = self.content(at)
            name, at = self.content(at)
            shape = np.frombuffer(sizes, f"{self.order}i4").tolist()
            return name.decode(errors="replace"), self._value(bits & 0xFF, shape, at)
        except EOFError:
            return "", None

    def _value(self, kind: int, shape: list[int], at: int) -> Value | None:
        count = math.prod(shape)
        if kind in (_CELL, _STRUCT):
            return self._members(kind, count, at) if count <= _MOST_ELEMENTS else None
        if len(shape) > 2 or not count or (kind != _CHAR and kind < _DOUBLE):
            return None
        stored, start, size, _ = self.element(at)
        if kind == _CHAR:
            wide = "utf-16-le" if self.order == "<" else "utf-16-be"
            encoding = "utf-8" if stored == _UTF8 else "latin-1" if size == count else wide
            return _rows(self.content(at)[0].decode(encoding, errors="replace"), shape[0])
        dtype = np.dtype(self.order + _STORED_AS[stored])
        whole = int(min(size, self.limit - start) // dtype.itemsize)
        return Numbers(shape[0], shape[1], kind <= _SINGLE, whole, partial(self._numbers, dtype, start))

    def _numbers(self, dtype: np.dtype, offset: int, start: int, stop: int) -> NDArray[Any]:
        return np.frombuffer(self.source(offset + start * dtype.itemsize, (stop - start) * dtype.itemsize), dtype)

    def _members(self, kind: int, count: int, at: int) -> dict[str, Any]:
        names = [""]
        if kind == _STRUCT:
            width, at = self.content(at)
            packed, at = self.content(at)
            (step,) = struct.unpack(f"{self.order}i", width)
            names = [packed[i : i + step].partition(b"\0")[0].decode() for i in range(0, len(packed), step or 1)]
        elements: dict[str, Any] = {}
        for number in range(1, count + 1):
            fields = {}
            for name in names:
                if at + 8 <= self.limit:
                    following = self.element(at)[3]
                    if (value := self.matrix(at)[1]) is not None:
                        fields[name] = value
                    at = following
            elements[str(number)] = fields if kind == _STRUCT else fields.get("", [""])
        return elements["1"] if kind == _STRUCT and count == 1 else elements


def _rows(text: str, rows: int) -> list[str]:
    return [text[row::rows].strip("\0 ") for row in range(rows)]


def _open_hdf5(path: Path) -> dict[str, Value]:
    import h5py

    def flat(name: str, start: int, stop: int) -> NDArray[Any]:
        with h5py.File(path, "r", locking=False) as file:
            dataset = file[name]
            rows = dataset.shape[-1]  # HDF5 holds the transpose
            first, last = start // rows, (stop - 1) // rows + 1
            if last - first == 1:
                return np.asarray(dataset[first, start - first * rows : stop - first * rows])
            return np.asarray(dataset[first:last].ravel()[start - first * rows : stop - first * rows])

    def value(item: Any, depth: int = 0) -> Value | None:
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if item.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
            return None
        if isinstance(item, h5py.Group):
            members = {name: member for name, member in item.items() if not name.startswith("#")}
        elif item.dtype == h5py.ref_dtype:
            references = item[()].ravel() if item.size <= _MOST_ELEMENTS else []
            members = {str(number): item.file[to] for number, to in enumerate(references, 1)}
        elif item.ndim != 2 or item.dtype.kind not in "fiu" or not item.size:
            return None
        elif kind == "char":
            return _rows("".join(map(chr, item[()].ravel().tolist())), item.shape[1])
        else:
            return Numbers(item.shape[1], item.shape[0], item.dtype.kind == "f", item.size, partial(flat, item.name))
        found = {name: value(member, depth + 1) for name, member in members.items() if depth < 20}
        return {name: member for name, member in found.items() if member is not None}

    try:
        with h5py.File(path, "r", locking=False) as file:
            tree = value(file)
    except OSError as error:
        raise UserError(f"{path} is cut short or damaged, and HDF5 can't open it ({error}). Copy it again") from error
    return tree if isinstance(tree, dict) else {}
