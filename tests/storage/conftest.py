import pytest

import cvxquant as cq


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.cvxq"


@pytest.fixture
def reloaded(path):
    def reloaded(fit, **options):
        fit.save(path, overwrite=True)
        return cq.load(path, **options)

    return reloaded
