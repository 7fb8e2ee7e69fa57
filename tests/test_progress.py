import io
import os
import sys

import pytest

from cvxquant._progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.skipif("TQDM_DISABLE" in os.environ, reason="the environment turns the bar off")
@pytest.mark.parametrize(
    ("stream", "drawn"), [(Terminal, True), (Notebook, True), (io.StringIO, False)]
)
def test_a_bar_is_drawn_only_for_a_terminal_or_a_notebook(monkeypatch, stream, drawn):
    monkeypatch.setattr("cvxquant._progress._DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    assert list(progress(range(3), "work")) == [0, 1, 2]
    assert ("work" in sys.stderr.getvalue()) == drawn
