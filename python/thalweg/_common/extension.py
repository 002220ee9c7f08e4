"""Loads the compiled module, and tells where the files that ship with it are."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from thalweg import _core as core

__all__ = ["build_info", "core", "get_cmake_dir", "get_include"]


def get_include() -> str:
    """The folder to put on a C++ include path for ``#include <thalweg/thalweg.hpp>``."""
    return str(Path(core.__file__).parent / "include")


def get_cmake_dir() -> str:
    """The value of ``thalweg_DIR`` for CMake's ``find_package(thalweg)``."""
    return str(Path(core.__file__).parent / "share" / "cmake" / "thalweg")


def build_info() -> dict[str, Any]:
    """The version, compiler and Eigen of this build, and the SIMD level and threads in use.

    ``"threaded"`` tells whether it can use threads, and ``"openmp"`` whether it links OpenMP.
    """
    return core.build_info()
