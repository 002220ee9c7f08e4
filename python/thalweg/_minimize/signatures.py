"""Checks that a ctypes or cffi object is a function that `Compiled` can call."""

from __future__ import annotations

import ctypes
from pathlib import Path
from typing import Any

import numpy as np

_SIGNATURE = "double f(int64_t n, const double* x, double* g, void* data)"
_INTEGER_BYTES = 8


def _wrong_signature(found: str) -> TypeError:
    return TypeError(f"the function must have the signature {_SIGNATURE}, but has {found}")


def check_ctypes_function(function: Any) -> None:
    """Raises TypeError if the types that the function declares are not those of the signature."""
    result, parameters = function.restype, function.argtypes
    if parameters is None:
        # A library's function declares nothing until the user does, and ctypes then assumes int.
        if result not in (ctypes.c_int, ctypes.c_double):
            raise _wrong_signature(f"the result {_ctypes_name(result)}")
    elif not (
        result is ctypes.c_double
        and len(parameters) == 4
        and _is_ctypes_integer(parameters[0])
        and all(_may_be_ctypes_vector(parameter) for parameter in parameters[1:3])
        and _holds_ctypes_address(parameters[3])
    ):
        raise _wrong_signature(
            f"{_ctypes_name(result)} f({', '.join(map(_ctypes_name, parameters))})"
        )


def _ctypes_name(kind: Any) -> str:
    return "void" if kind is None else str(getattr(kind, "__name__", kind))


def _is_a(kind: Any, *bases: type) -> bool:
    return isinstance(kind, type) and issubclass(kind, bases)


def _is_ctypes_integer(kind: Any) -> bool:
    return getattr(kind, "_type_", None) in tuple("lLqQ") and ctypes.sizeof(kind) == _INTEGER_BYTES


def _may_be_ctypes_vector(kind: Any) -> bool:
    if _is_a(kind, ctypes.c_void_p):
        dtype = getattr(kind, "_dtype_", None)  # NumPy's ndpointer has one.
        return dtype is None or bool(dtype == np.float64)
    if not _is_a(kind, ctypes._Pointer, ctypes.Array):
        return False
    item = kind._type_
    while _is_a(item, ctypes.Array):
        item = item._type_
    return _is_a(item, ctypes.c_double, ctypes.Structure)


def _holds_ctypes_address(kind: Any) -> bool:
    if _is_a(kind, ctypes._SimpleCData):
        return kind._type_ in "PzZO" or _is_ctypes_integer(kind)
    return not _is_a(kind, ctypes.Structure, ctypes.Union)


def check_cffi_function(function: Any) -> None:
    """Raises TypeError unless this is a function of the signature, or a bare address of code."""
    import cffi

    ffi = cffi.FFI()
    if not isinstance(function, ffi.CData):
        raise TypeError(f"address must be a function, not cffi's {type(function).__name__}")
    kind = ffi.typeof(function)

    def is_integer(candidate: Any) -> bool:
        return bool(
            candidate.kind == "primitive"
            and ffi.sizeof(candidate) == _INTEGER_BYTES
            and not any(word in candidate.cname for word in ("double", "float"))
        )

    if kind.kind != "function":
        # numba's `cfunc.cffi` is a void*, so that cannot be refused for its type alone.
        is_bare_address = kind.cname == "void *" or is_integer(kind)
        if not (is_bare_address and _may_be_code(int(ffi.cast("uintptr_t", function)))):
            raise TypeError(f"address must be a function, but this cffi '{kind.cname}' is not one")
    elif not (
        kind.result.cname == "double"
        and len(kind.args) == 4
        and not kind.ellipsis
        and is_integer(kind.args[0])
        and all(_may_be_cffi_vector(parameter) for parameter in kind.args[1:3])
        and (kind.args[3].kind in ("pointer", "function") or is_integer(kind.args[3]))
    ):
        raise _wrong_signature(kind.cname)


def _may_be_cffi_vector(kind: Any) -> bool:
    if kind.kind != "pointer":
        return False
    item = kind.item
    while item.kind == "array":
        item = item.item
    return item.cname == "double" or item.kind in ("void", "struct")


def _may_be_code(address: int) -> bool:
    """Whether the address is in executable memory. True where the system does not tell."""
    try:
        mappings = Path("/proc/self/maps").read_bytes().splitlines()
    except OSError:
        return True
    for mapping in mappings:
        span, permissions = mapping.split()[:2]
        start, end = (int(bound, 16) for bound in span.split(b"-"))
        if start <= address < end:
            return b"x" in permissions
    return False
