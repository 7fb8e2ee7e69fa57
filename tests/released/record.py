"""Record a release's interface and results, by running a checkout of that release:

    python tests/released/record.py COMMIT CHECKOUT

The folders beside this file are named after the commits that made them. Never record from
unreleased code. The cases of a release are those of the module that `releases.py` gives it.
"""

import importlib
import json
import sys
from pathlib import Path

HERE = Path(__file__).parent


def write(path, entries):
    lines = [f"{json.dumps(k)}: {json.dumps(v, separators=(',', ':'))}" for k, v in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(commit, checkout):
    sys.path[0] = checkout
    package = importlib.import_module("cvxquant")
    if not Path(package.__file__).is_relative_to(checkout):
        raise SystemExit(f"cvxquant came from {package.__file__}, and not from {checkout}")
    sys.path[0] = str(HERE.parents[1])  # the release has a `tests` of its own
    from tests.released import fits, interface, releases

    results = {
        name: {member: fits.plain(value) for member, value in case().items()}
        for name, case in releases.CASES[commit].items()
    }
    (HERE / commit).mkdir(exist_ok=True)
    write(HERE / commit / "results.json", results)
    write(HERE / commit / "interface.json", interface.describe())


if __name__ == "__main__":
    record(sys.argv[1], str(Path(sys.argv[2]).resolve()))
