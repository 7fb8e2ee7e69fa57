import csv
import errno
import os
from pathlib import Path

import pytest

FIT = "fit y.csv --levels 0.25 --q 0.01 --solver kfs --no-check"


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out y.csv", "overwrite the input"),
        ("--html sub/../y.csv", "overwrite the input"),
        ("--out soft.csv", "overwrite the input"),
        ("--out hard.csv", "overwrite the input"),
        ("--out a --plot a", "another output"),
        ("--out a.csv --plot absent/a.png", "no folder"),
        ("--out a.csv --plot a.docx", "must end in"),
        ("--out a.xlsx", "written as CSV"),
        ("--out sub", "not the name of a file"),
    ],
)
def test_a_bad_output_is_refused_and_nothing_changes(run, y, options, message):
    os.mkdir("sub")
    os.symlink("y.csv", "soft.csv")
    os.link("y.csv", "hard.csv")
    before = contents()
    assert message in run(f"{FIT} {options}", 1).err
    assert contents() == before


def test_a_full_disk_leaves_every_earlier_output_as_it_was(run, y, monkeypatch):
    Path("a.csv").write_text("earlier")
    before, written = contents(), []

    def fill(descriptor):
        written.append(descriptor)
        if len(written) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fill)
    assert "a.png: No space left" in run(f"{FIT} --out a.csv --plot a.png", 1).err
    assert contents() == before


@pytest.mark.parametrize("name", ["=1+1", "+r", "-r", "@SUM(A1)", "r;=1+1", '"=r'])
def test_a_name_is_never_a_formula(run, y, name):
    y.rename(name).rename_axis(f"{name} day").to_csv("y.csv", sep="\t")
    run(f"{FIT} --out a.csv")
    names = next(csv.reader(Path("a.csv").read_text().splitlines()))
    assert [each.replace("'", "") for each in names] == [f"{name} day", name, "0.25"]
    assert not any(part.lstrip('"')[0] in "=+-@" for each in names for part in each.split(";"))


def test_a_name_is_text_on_the_page_in_the_figure_and_in_the_terminal(run, y):
    y.rename('<b x="1">é $\\x$ \x1b[31m').to_csv("y.csv")
    shown = run(f"{FIT} --html a.html --out a.csv").out
    page = Path("a.html").read_text("utf-8")
    assert "<b x" not in page
    assert "&lt;b x=&quot;1&quot;&gt;é" in page
    assert "data:image/png;base64," in page
    assert "\x1b" not in shown
    assert Path("a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
