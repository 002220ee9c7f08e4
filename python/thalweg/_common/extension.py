"""Loads the compiled module, and tells where the files that ship with it are."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

# GNU OpenMP's idle threads spin for many milliseconds, which starves other processes and NumPy's
# own threads. It reads this setting once, on loading, so the environment is put back at once.
_shorten_spinning = not {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & os.environ.keys()
if _shorten_spinning:
    os.environ["GOMP_SPINCOUNT"] = "3000"
try:
    from thalweg import _core as core
finally:
    if _shorten_spinning:
        del os.environ["GOMP_SPINCOUNT"]

# Until a process has freed a large block, glibc hands each solve's work space back to the system,
# and faulting it in again takes a third of a small solve. This block is never touched.
np.empty(6 << 20, np.uint8)

__all__ = ["build_info", "core", "get_cmake_dir", "get_include"]


def get_include() -> str:
    """The folder to put on a C++ include path for ``#include <thalweg/thalweg.hpp>``."""
    return str(Path(core.__file__).parent / "include")


def get_cmake_dir() -> str:
    """The value of ``thalweg_DIR`` for CMake's ``find_package(thalweg)``."""
    return str(Path(core.__file__).parent / "share" / "cmake" / "thalweg")


def build_info() -> dict[str, Any]:
    """The version, compiler and Eigen of this build, and the SIMD level and threads in use."""
    return core.build_info()
