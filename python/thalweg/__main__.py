"""Runs the command: ``python -m thalweg``."""

import sys

from thalweg._command import main

sys.exit(main())
