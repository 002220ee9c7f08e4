"""Finds the system in a MATLAB file.

SciPy's `loadmat` is not used: it takes types, sizes and indices on trust, so that one wrong byte
can crash the process, and it expands compressed variables without bound.
"""

from __future__ import annotations

from typing import Any

from thalweg._command.matlab4 import is_version_4, read_version_4
from thalweg._command.matlab5 import is_version_5, read_version_5


def is_matlab(raw: bytes) -> bool:
    return is_version_5(raw) or is_version_4(raw)


def read_matlab(raw: bytes) -> tuple[Any, Any]:
    """A, and b or None: from the struct Problem, from variables A and b, or the only array."""
    variables = read_version_5(raw) if is_version_5(raw) else read_version_4(raw)
    if isinstance(variables.get("Problem"), dict):
        variables = variables["Problem"]
    arrays = {name: value for name, value in variables.items() if hasattr(value, "shape")}
    b = arrays.pop("b", None) if len(arrays) > 1 else None
    if "A" not in arrays and len(arrays) != 1:
        held = ", ".join(arrays) or "nothing of use"
        raise ValueError(f"it must hold Problem, A or just one array, but holds {held}")
    return arrays["A"] if "A" in arrays else arrays.popitem()[1], b
