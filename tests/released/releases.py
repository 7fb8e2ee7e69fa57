"""The released commits: the cases that each one added, and what was recorded from it."""

import json
from pathlib import Path

from tests.released import fits, fits_of_terms

CASES = {"28d1503": fits.CASES, "4040145": fits_of_terms.CASES}


def recorded(commit, what):
    """A release's "interface" or "results"."""
    return json.loads((Path(__file__).parent / commit / f"{what}.json").read_text())
