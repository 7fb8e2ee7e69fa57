"""Record a release's interface and results. Run it from a checkout of that release:

    PYTHONPATH=.:THIS_CHECKOUT python -m tests.released.record

The files beside this one were made from commit 28d1503. Never record them from unreleased code.
"""

import json
from pathlib import Path

import cvxquant as cq
from tests.released import fits, interface


def write(name, entries):
    lines = [f"{json.dumps(k)}: {json.dumps(v, separators=(',', ':'))}" for k, v in entries.items()]
    Path(__file__).with_name(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    print("recording", Path(cq.__file__).parent)
    write("interface.json", interface.describe())
    results = {
        name: {member: fits.plain(value) for member, value in case().items()}
        for name, case in fits.CASES.items()
    }
    write("results.json", results)
