"""The suite compares like with like, and writes only what it measured in full."""

from types import SimpleNamespace

import pytest

from benchmarks.suite import __main__ as command
from benchmarks.suite import additive, fits, held_out, page, peers
from benchmarks.suite.measure import DIFFERENT, ratio, series


@pytest.mark.parametrize("case", fits.CASES, ids=lambda case: case.name)
def test_the_plain_program_is_the_models(case):
    y = series(60)
    plain = case.plain_objective(y, "CLARABEL")
    assert plain == pytest.approx(case.objective(y, "clarabel"), rel=1e-5)


def test_the_plain_additive_program_is_the_models():
    data = additive.data(300)
    plain = additive.plain_objective(*data, "CLARABEL")
    assert plain == pytest.approx(additive.objective(*data), rel=1e-6)


@pytest.mark.parametrize("case", [held_out.CASES[1], held_out.CASES[-1]], ids=lambda c: c.name)
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")  # 0 times a free bound
def test_a_plain_refit_is_the_held_out_estimate(case):
    data = case.data(64)
    assert case.refit(*data, 47) == pytest.approx(case.estimates(*data)[47], abs=1e-4)


def test_a_ratio_is_given_only_if_the_answers_agree():
    assert ratio(24.0, 2.0, agree=True) == "12"
    assert ratio(24.0, 2.0, agree=False) == DIFFERENT


def test_missing_peers_are_skipped_and_named(monkeypatch):
    monkeypatch.setattr(peers.r, "version", lambda: "")
    monkeypatch.setattr(peers, "find_spec", lambda name: None)
    assert peers.run(quick=True) == [
        "Not installed, and skipped: R with quantreg, pygam, sklearn, statsmodels."
    ]


def test_a_part_replaces_only_its_own_section_and_a_quick_run_none(monkeypatch, tmp_path):
    counts = iter(range(9))

    def part(title):
        return SimpleNamespace(TITLE=title, TEXT="How.", run=lambda quick: [[{"n": next(counts)}]])

    monkeypatch.setattr(page.r, "version", lambda: "")
    monkeypatch.setattr(command, "DOCS", tmp_path)
    monkeypatch.setattr(command, "PARTS", {"one": part("One"), "two": part("Two")})
    command.main(["--quick"])
    assert not list(tmp_path.iterdir())
    command.main([])
    command.main(["--only", "one"])
    section = "## {}\n\nHow.\n\n| n |\n| --- |\n| {} |\n\n".format
    text = (tmp_path / "benchmarks.md").read_text("utf-8")
    assert section("One", 4) + section("Two", 3) + "## Hardware" in text
