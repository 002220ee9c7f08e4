"""Packages that only some features need."""

from __future__ import annotations

import importlib
from typing import Any


def import_optional(module: str, extra: str, feature: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}: install the extra thalweg[{extra}], "
            f'as in pip install ".[{extra}]" from a checkout',
            name=package,
        ) from error
