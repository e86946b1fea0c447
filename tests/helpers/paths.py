"""Where the tests find the checkout's own files, and the reference data beside it."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
FROZEN = ROOT / "tests" / "frozen"
REFERENCE = ROOT.parent / "shared" / "reference"
