import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cvxquant as cq
from cvxquant import _atomic

from .editing import replacing, rewrite
from .fits import OLD


@pytest.fixture(scope="module")
def fit():
    return cq.fit("y ~ np.log(b)", OLD, 0.5, pool=False, solver="kfs")


@pytest.fixture(autouse=True)
def saved(fit, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    fit.save(path)


def test_the_file_is_json_and_arrays_that_numpy_reads(fit, path):
    with np.load(path, allow_pickle=False) as archive:
        document = json.loads(archive["cvxquant.json"])
        curves = archive[document["fit"]["curves"]["file"]]
    assert (document["version"], document["fit"]["model"]["$"]) == (2, "QuantileSmoother")
    np.testing.assert_array_equal(curves, fit.curves)


def test_a_file_is_replaced_only_on_request_and_keeps_its_mode_and_links(fit, path):
    path.write_text("precious")
    path.chmod(0o600)
    with pytest.raises(cq.InputError, match="overwrite=True"):
        fit.save(path)
    with pytest.raises(FileExistsError):  # as if it had appeared meanwhile
        _atomic.write({path: b"late"}, overwrite=False)
    assert path.read_text() == "precious"
    Path("link").symlink_to(path)
    fit.save("link", overwrite=True)
    assert (cq.load(path).objective, path.stat().st_mode & 0o777) == (fit.objective, 0o600)
    assert sorted(os.listdir()) == [path.name, "link"]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(fit, path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*fit\.cvxq"):
        fit.save(path, overwrite=True)
    assert (path.read_bytes(), os.listdir()) == (before, [path.name])


def test_every_truncation_is_refused_and_no_flipped_bit_changes_the_fit(fit, path):
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for size in [4, 40, len(whole) // 2, len(whole) - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(cq.InputError, match="truncated or damaged"):
            cq.load(path)
    refused = 0
    for place in rng.integers(len(whole), size=60):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            assert cq.load(path).curves.equals(fit.curves)
        except cq.InputError:
            refused += 1
    assert refused > 45


@pytest.mark.parametrize("content", [b"", b"y,x\n1,2\n", pickle.dumps({"a": 1})])
def test_other_files_are_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(cq.InputError, match="not a saved fit"):
        cq.load(path)


def _claiming(shape, descr):
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    return lambda members: members.update({"arrays/0.npy": buffer.getvalue() + bytes(8)})


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (replacing('"non_crossing": true', '"non_crossing": false'), {"sealed": False}, "altered"),
        (replacing('"version": 2', '"version": 3'), {}, "version 3.*upgrade"),
        (replacing('"$": "Linear"', '"$": "Program"'), {}, "'Program'.*upgrade"),
        (replacing('"pool"', '"novelty"'), {}, "novelty.*upgrade"),
        (replacing("np.log(b)", "np.exp(b)"), {}, "not the stored ones"),
        (replacing('"solution":', '"other":'), {}, "do not fit together"),
        (lambda m: m.update(big=bytes(10**7)), {"compression": zipfile.ZIP_DEFLATED}, "oversized"),
        (_claiming((10**12,), "<f8"), {}, "does not hold the numbers"),
        (_claiming((1,), "|O"), {}, "does not hold the numbers"),
    ],
)
def test_a_changed_file_is_refused_with_its_cause(path, change, options, cause):
    rewrite(path, change, **options)
    with pytest.raises(cq.InputError, match=cause):
        cq.load(path)


@pytest.mark.parametrize(
    "expression",
    [
        "open('ran', 'w')",
        "np.log(open('ran', 'w').write('1'))",
        "b.to_csv('ran')",
        "np.savetxt('ran', b)",
        "[open('ran', 'w') for _ in b]",
        "C(b, '`' + open('ran', 'w').name + '`')",
    ],
)
def test_an_expression_beyond_plain_transforms_is_not_run(path, expression):
    rewrite(path, replacing("np.log(b)", expression))
    with pytest.raises(cq.InputError, match="which loading never does"):
        cq.load(path)
    assert not Path("ran").exists()
