import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cvxquant.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        found = main(shlex.split(line))
        out, err = capsys.readouterr()
        err = err.replace("cvxquant: compiling for first use; later runs reuse it\n", "")
        assert found == status, err
        assert not status or (err.count("\n"), out) == (1, "")
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def y(run):
    """Returns, which are also saved as y.csv."""
    dates = pd.bdate_range("2020-01-01", periods=150, name="date")
    y = pd.Series(np.random.default_rng(0).standard_t(5, 150).round(4), dates, name="r")
    y.to_csv(Path("y.csv"))
    return y
