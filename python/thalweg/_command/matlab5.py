"""Reads the numeric variables of a MAT-file of level 5, as MathWorks' "MAT-File Format" has it.

MATLAB's versions 5 to 7.2 use this level. After a header, the file is a list of elements, each a
tag of type and length and then the data. A variable is an element that holds a list of elements.
"""

from __future__ import annotations

import math
import re
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thalweg._command.guards import ARRAY_COPIES, Damaged, limit_expansion
from thalweg._command.sparse import checked_shape, from_columns, integers

_HEADER_BYTES, _TAG_BYTES = 128, 8
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
# The header's text, or what a file that is cut short has left of it.
_SIGNATURE = re.compile(rb"MATLAB \d(?:\.\d MAT-file|[.\d MATfile-]{0,10}$)")
_HDF5_VERSION = 0x0200

# The types of elements.
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_VARIABLE, _COMPRESSED = 14, 15

# The classes of variables, and their flags.
_CLASSES, _DENSE_CLASSES, _STRUCT, _SPARSE, _OPAQUE = range(1, 19), range(6, 16), 2, 5, 17
_LOGICAL, _COMPLEX = 0x200, 0x800
_DEEPEST_NESTING = 200

# Deflate expands at most about 1000-fold, so this much input gives some 16 MB.
_INFLATE_STEP = 1 << 14
_FLUSH_MARK = b"\0\0\xff\xff"


def is_version_5(raw: bytes) -> bool:
    has_version = raw[124:_HEADER_BYTES] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")
    return (has_version and all(raw[:4])) or _SIGNATURE.match(raw) is not None


def read_version_5(raw: bytes) -> dict[str, Any]:
    """Each variable's array, a dict of the same for the struct Problem, or else None."""
    order = _BYTE_ORDERS.get(raw[126:_HEADER_BYTES])
    if order is None:
        raise Damaged("its header gives no byte order")
    if struct.unpack_from(f"{order}H", raw, 124)[0] == _HDF5_VERSION:
        raise ValueError(
            "it is in MATLAB's format 7.3, which is HDF5 and is not read; "
            "download the Matrix Market form, or save it with -v7"
        )
    file = _Elements(memoryview(raw)[_HEADER_BYTES:], order)
    variables, expansion = {}, 0
    while file.rest:
        kind, data = file.take()
        if kind == _COMPRESSED:
            size = _stated_size(data, order)
            expansion += size
            limit_expansion(expansion, ARRAY_COPIES)
            kind, data = _Elements(_inflated(data, size), order).take()
        name, value = _variable(kind, _Elements(data, order))
        # MATLAB keeps the workspaces of function handles in a variable with no name.
        if name:
            variables[name] = value
    return variables


class _Elements:
    """Takes one element after another from a buffer, never beyond its end."""

    def __init__(self, data: memoryview, order: str) -> None:
        self.rest, self.order = data, order

    def take(self) -> tuple[int, memoryview]:
        kind, start, size = self._tag(0)
        end = self._end_of_parts(start, size, 0) if kind == _VARIABLE else start + size
        if end > len(self.rest):
            raise Damaged(f"an element of {size} bytes has room for {len(self.rest) - start}")
        data = self.rest[start : _padded(end) if kind == _VARIABLE else end]
        self.rest = self.rest[end if kind == _COMPRESSED else _padded(end) :]
        return kind, data

    def _tag(self, place: int) -> tuple[int, int, int]:
        """An element's type, and the start and length of its data."""
        if place + _TAG_BYTES > len(self.rest):
            raise Damaged("an element is missing")
        kind, size = struct.unpack_from(f"{self.order}II", self.rest, place)
        if kind >> 16 > 4:
            raise Damaged(f"an element has the unknown type {kind}")
        # Up to four bytes of data may share the tag's eight with its type and length.
        return (kind & 0xFFFF, place + 4, kind >> 16) if kind >> 16 else (kind, place + 8, size)

    def _end_of_parts(self, place: int, stated: int, depth: int) -> int:
        """Where a variable ends. Octave states 4 bytes too many for each 2 x 2 text within it."""
        if depth > _DEEPEST_NESTING:
            raise Damaged(f"its variables are nested more than {_DEEPEST_NESTING} deep")
        end = place
        while stated >= _TAG_BYTES:
            kind, start, size = self._tag(place)
            if kind == _VARIABLE:
                end = self._end_of_parts(start, size, depth + 1)
                stated -= _TAG_BYTES + size
            else:
                end = start + size
                stated -= _padded(end) - place
            place = _padded(end)
        if stated <= -_TAG_BYTES:
            raise Damaged("a variable is shorter than its parts")
        return end

    def numbers(self) -> NDArray[Any]:
        kind, data = self.take()
        if kind not in _NUMBERS:
            raise Damaged(f"an element of type {kind} stands where numbers belong")
        dtype = np.dtype(self.order + _NUMBERS[kind])
        if len(data) % dtype.itemsize:
            raise Damaged(f"{len(data)} bytes are no whole number of {dtype.name} values")
        return np.require(np.frombuffer(data, dtype), dtype.newbyteorder("="), ["ALIGNED"])

    def number(self) -> int:
        """The first integer of an element."""
        values = integers(self.numbers()[:1], "flags and lengths", 0, 2**32)
        if values.size == 0:
            raise Damaged("an element is empty")
        return int(values[0])

    def text(self) -> str:
        return str(self.take()[1], "latin-1")


def _padded(size: int) -> int:
    return size + -size % 8


def _stated_size(compressed: memoryview, order: str) -> int:
    """The bytes that a compressed element expands to, according to the tag that they start with."""
    try:
        tag = zlib.decompressobj().decompress(compressed[:_INFLATE_STEP], _TAG_BYTES)
        return _TAG_BYTES + int(struct.unpack(f"{order}II", tag)[1])
    except (zlib.error, struct.error):
        raise Damaged("a compressed variable has no valid start") from None


def _inflated(compressed: memoryview, size: int) -> memoryview:
    stream, content = zlib.decompressobj(), bytearray()
    for start in range(0, len(compressed), _INFLATE_STEP):
        try:
            step = compressed[start : start + _INFLATE_STEP]
            content += stream.decompress(step, _padded(size) + 1 - len(content))
        except zlib.error as error:
            raise Damaged(error) from None
        if len(content) > _padded(size):
            raise Damaged(f"a compressed variable expands past the {size} bytes that it states")
    # Some writers only flush the stream, which leaves it without an end and a checksum.
    if not stream.eof and compressed[-len(_FLUSH_MARK) :] != _FLUSH_MARK:
        raise Damaged("a compressed variable has no end")
    return memoryview(content)


def _variable(kind: int, parts: _Elements, is_field: bool = False) -> tuple[str, Any]:
    if kind != _VARIABLE:
        raise Damaged(f"an element of type {kind} stands where a variable belongs")
    if is_field and not parts.rest:
        return "", np.empty((0, 0))
    flags = parts.number()
    array_class = flags & 0xFF
    if array_class not in _CLASSES:
        raise Damaged(f"a variable has the unknown class {array_class}")
    if array_class == _OPAQUE:
        return parts.text(), None
    sizes, name = integers(parts.numbers(), "sizes", 0, 2**31), parts.text()
    if len(sizes) < 2:
        raise Damaged("a variable has fewer than two sizes")
    if array_class == _STRUCT and name == "Problem" and not is_field and np.all(sizes == 1):
        return name, _fields(parts)
    if array_class == _SPARSE:
        array = _sparse(parts, checked_shape(sizes), flags)
    elif array_class in _DENSE_CLASSES:
        array = _dense(parts, sizes.tolist(), flags)
    else:
        return name, None
    if parts.rest:
        raise Damaged("an array has more parts than its flags state")
    return name, array


def _fields(parts: _Elements) -> dict[str, Any]:
    width, names = parts.number(), parts.text()
    fields: dict[str, Any] = {}
    for start in range(0, len(names), max(width, 1)):
        kind, data = parts.take()
        value = _variable(kind, _Elements(data, parts.order), is_field=True)[1]
        fields.setdefault(names[start : start + width].partition("\0")[0], value)
    if parts.rest:
        raise Damaged("a struct has more fields than names")
    return fields


def _values(parts: _Elements, flags: int) -> NDArray[Any]:
    """In the type of the file, which may be narrower than the variable's if no digit is lost."""
    real = parts.numbers()
    if not flags & _COMPLEX:
        return real
    imaginary = parts.numbers()
    if len(real) != len(imaginary):
        raise Damaged("the real and imaginary parts of an array differ in length")
    return np.asarray(real + 1j * imaginary)


def _dense(parts: _Elements, shape: list[int], flags: int) -> NDArray[Any]:
    values = _values(parts, flags)
    if len(values) != math.prod(map(float, shape)):
        raise Damaged(f"the sizes of an array do not match its {len(values)} values")
    return values.reshape(shape, order="F")


def _sparse(parts: _Elements, shape: tuple[int, ...], flags: int) -> Any:
    indices, pointers = parts.numbers(), parts.numbers()
    if flags & _LOGICAL:
        # Only true values are stored. MATLAB writes a byte for each, but tags them as doubles.
        parts.take()
        return from_columns(np.ones(len(indices), bool), indices, pointers, shape)
    return from_columns(_values(parts, flags), indices, pointers, shape)
