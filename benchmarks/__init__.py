"""Benchmarks: `make bench` prints the tables of the book's performance page."""

import sys
from pathlib import Path

# The peers live beside the tests, which check that each gives our spectrum.
sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
