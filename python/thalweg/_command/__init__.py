"""The command ``python -m thalweg``."""

from thalweg._command.cli import main

__all__ = ["main"]
