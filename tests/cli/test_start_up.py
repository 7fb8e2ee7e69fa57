import subprocess
import sys

import pytest

# Ctrl-C at the moment when the first slow library is looked for.
INTERRUPT = """
import runpy, signal, sys

class Finder:
    def find_spec(self, name, *rest):
        if name == "numpy":
            {}

sys.meta_path.insert(0, Finder())
runpy.run_module("cvxquant", run_name="__main__")
"""


@pytest.mark.parametrize(
    "how", ["signal.raise_signal(signal.SIGINT)", "raise ImportError from KeyboardInterrupt()"]
)
def test_ctrl_c_during_start_up_prints_one_line(how):
    code = INTERRUPT.format(how)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "cvxquant: interrupted\n")
