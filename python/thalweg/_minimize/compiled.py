"""Objectives in machine code."""

from __future__ import annotations

import ctypes
import numbers
from typing import Any

import numpy as np

_SIGNATURE = "double f(int64_t n, const double* x, double* g, void* data)"


class Compiled:
    """A C function ``double f(int64_t n, const double* x, double* g, void* data)``, as `fun`.

    It returns f, fills the gradient `g`, and leaves `x` alone. It runs with no Python in the loop
    and the GIL released. `address` is a numba ``cfunc``, a ctypes or cffi function, or an integer.
    `data` is a contiguous array, a ctypes or cffi object, or an integer address, and is passed as a
    pointer. Objects are kept alive; what an integer points to must outlive the run.
    """

    def __init__(self, address: Any, data: Any = None) -> None:
        self._function = address
        self.address = _function_address(address)
        self.data = data
        self._data_type = declared = _declared_data_type(address)
        is_numeric = isinstance(data, np.ndarray) and data.dtype.kind in "fiub"
        if is_numeric and declared is not None and data.dtype != declared:
            raise TypeError(f"data has dtype {data.dtype}, but the function reads {declared}")
        self._data_address = _data_address(data)

    def __reduce__(self) -> Any:
        raise TypeError(
            "a Compiled function cannot be pickled: its address holds in this process only"
        )


def _cffi_address(value: Any) -> int | None:
    if type(value).__module__ != "_cffi_backend":
        return None
    import cffi

    return int(cffi.FFI().cast("uintptr_t", value))


def _function_address(function: Any) -> int:
    pointer = getattr(function, "ctypes", function)  # A numba cfunc has one of these.
    address: Any = function
    if hasattr(pointer, "restype"):
        arguments = pointer.argtypes
        if arguments is not None and (
            len(arguments) != 4 or pointer.restype is not ctypes.c_double
        ):
            raise TypeError(f"the function must have the signature {_SIGNATURE}")
        address = ctypes.cast(pointer, ctypes.c_void_p).value or 0
    elif isinstance(function, ctypes.c_void_p):
        address = function.value or 0
    elif (from_cffi := _cffi_address(function)) is not None:
        address = from_cffi
    if not isinstance(address, numbers.Integral) or isinstance(address, bool):
        raise TypeError(
            "address must be a numba cfunc, a ctypes or cffi function, or an integer, "
            f"not {type(function).__name__}"
        )
    if not 4096 <= int(address) < 2**64:
        raise ValueError(f"address {address} cannot be that of a function")
    return int(address)


def _declared_data_type(function: Any) -> np.dtype[Any] | None:
    """What the last parameter points to, if that is known, and a number wider than a raw byte."""
    arguments = getattr(getattr(function, "ctypes", function), "argtypes", None)
    if not arguments or not issubclass(arguments[-1], ctypes._Pointer):
        return None
    code = getattr(arguments[-1]._type_, "_type_", None)
    return np.dtype(code) if code in tuple("fdhHiIlLqQ") else None


def _data_address(data: Any) -> int:
    if data is None or isinstance(data, numbers.Integral):
        return int(data or 0)
    if isinstance(data, np.ndarray):
        if not data.flags.c_contiguous or data.dtype.hasobject:
            raise ValueError("data must be a C-contiguous array of plain values")
        return int(data.ctypes.data)
    if isinstance(data, (ctypes.c_void_p, ctypes._Pointer, type(ctypes.byref(ctypes.c_int())))):
        return ctypes.cast(data, ctypes.c_void_p).value or 0
    if (from_cffi := _cffi_address(data)) is not None:
        return from_cffi
    try:
        return ctypes.addressof(data)
    except TypeError:
        raise TypeError(
            f"data must be an array, a ctypes or cffi object, or an address, not {type(data)}"
        ) from None
