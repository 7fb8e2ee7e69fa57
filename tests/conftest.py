"""Fixtures that every test can use."""

from pathlib import Path

import matplotlib
import pandas as pd
import pytest

matplotlib.use("agg")


def pytest_addoption(parser):
    default = Path(__file__).parents[1] / "data"
    parser.addoption("--data", type=Path, default=default, help="folder of the papers' data sets")


@pytest.fixture(scope="session")
def paper_data(request):
    """Reads one of the papers' data sets, which are not distributed, or skips the test."""

    def read(name, **options):
        path = request.config.getoption("--data") / name
        if not path.exists():
            pytest.skip(f"{name} is not distributed; name its folder with --data")
        return pd.read_csv(path, **options)

    return read


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
