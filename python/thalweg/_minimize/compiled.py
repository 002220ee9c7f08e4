"""Objectives in machine code."""

from __future__ import annotations

import ctypes
import numbers
from typing import Any

import numpy as np

from thalweg._common.frames import unlabelled
from thalweg._minimize.signatures import check_cffi_function, check_ctypes_function


class Compiled:
    """A C function ``double f(int64_t n, const double* x, double* g, void* data)``, as `fun`.

    It returns f, fills the gradient `g`, and leaves `x` alone. It runs with no Python in the loop
    and the GIL released. `address` is a numba ``cfunc``, a ctypes or cffi function, or an integer.
    `data` is a contiguous array, a ctypes or cffi object, or an integer address, and is passed as a
    pointer. Objects are kept alive; what an integer points to must outlive the run. Neither can be
    replaced afterwards, since a run may be using it: change `data` in place, or make another
    `Compiled`. A Series or DataFrame is copied, by rows, into an array that becomes `data`.

    If the function raises before it has filled `g`, it counts as undefined at that point. Any later
    exception, and Ctrl-C, ends the run and reaches the caller.
    """

    def __init__(self, address: Any, data: Any = None) -> None:
        self._function = address
        self._address = _function_address(address)
        if (array := unlabelled(data)) is not data:
            data = np.array(array, order="C")
        self._data = data
        self._data_type = declared = _declared_data_type(address)
        is_numeric = isinstance(data, np.ndarray) and data.dtype.kind in "fiub"
        if is_numeric and declared is not None and data.dtype != declared:
            raise TypeError(f"data has dtype {data.dtype}, but the function reads {declared}")
        self._data_address = _data_address(data)

    @property
    def address(self) -> int:
        """The address of the function."""
        return self._address

    @property
    def data(self) -> Any:
        """The object that the function gets a pointer to."""
        return self._data

    @data.setter
    def data(self, value: Any) -> None:
        if (
            value is not self._data
        ):  # `compiled.data += 1` changes it in place, and assigns it back.
            raise AttributeError(
                "the data of a Compiled function cannot be replaced; change it in place, as in "
                "compiled.data[...] = values, or make another Compiled"
            )

    def __reduce__(self) -> Any:
        raise TypeError(
            "a Compiled function cannot be pickled: its address holds in this process only"
        )


def _is_from_cffi(value: Any) -> bool:
    return type(value).__module__ == "_cffi_backend"


def _cffi_address(value: Any) -> int:
    import cffi

    return int(cffi.FFI().cast("uintptr_t", value))


def _as_ctypes(function: Any) -> Any:
    """The ctypes function that a numba cfunc offers, or else the object itself."""
    return getattr(function, "ctypes", function)


def _function_address(function: Any) -> int:
    pointer = _as_ctypes(function)
    address: Any = function
    if hasattr(pointer, "restype"):
        check_ctypes_function(pointer)
        address = ctypes.cast(pointer, ctypes.c_void_p).value or 0
    elif isinstance(function, ctypes.c_void_p):
        address = function.value or 0
    elif _is_from_cffi(function):
        check_cffi_function(function)
        address = _cffi_address(function)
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
    arguments = getattr(_as_ctypes(function), "argtypes", None)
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
    if _is_from_cffi(data):
        return _cffi_address(data)
    try:
        return ctypes.addressof(data)
    except TypeError:
        raise TypeError(
            f"data must be an array, a ctypes or cffi object, or an address, not {type(data)}"
        ) from None
