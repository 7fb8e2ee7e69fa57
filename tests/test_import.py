import subprocess
import sys

import cvxquant as cq


def test_importing_loads_no_heavy_library():
    heavy = (
        "{'cvxpy', 'numba', 'matplotlib', 'scipy.linalg', 'scipy.special', 'formulaic', 'sklearn'}"
    )
    # In older versions of scipy, its sparse matrices load its linear algebra.
    code = "import sys, scipy.sparse; before = set(sys.modules); import cvxquant; cvxquant.Fit; "
    code += f"print(*{heavy} & set(sys.modules) - before)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == []


def test_every_exported_name_exists():
    assert [name for name in cq.__all__ if not hasattr(cq, name)] == []


def test_dir_lists_the_names_before_they_are_used():
    code = "import cvxquant as cq; print('QAR' in dir(cq), cq.errors.InputError is cq.InputError)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["True", "True"]
