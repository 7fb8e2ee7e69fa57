"""The suite compares like with like, and its verdicts follow from its measurements."""

import numpy as np
import pytest

from benchmarks.suite import __main__ as command
from benchmarks.suite import fits, growth, page, peers
from benchmarks.suite.measure import Section, series, speed_target


@pytest.mark.parametrize("case", fits.CASES, ids=lambda case: case.name)
def test_the_plain_program_is_the_models(case):
    y = series(60)
    plain = case.plain_objective(y, "CLARABEL")
    assert plain == pytest.approx(case.objective(y, "clarabel"), rel=1e-5)


def test_a_target_is_met_only_by_a_measurement_whose_answers_agree():
    targets = [
        speed_target("quick", 10, 12.0),
        speed_target("slow", 10, 9.9),
        speed_target("wrong", 10, 12.0, agree=False),
        speed_target("alone", 10, None),
        growth._target("broken", np.array([3.0, np.nan]), 15, "{}"),
    ]
    text = page.render([Section("Part", targets=targets)], 60, quick=False)
    assert "1 of 5 are met" in text
    assert "| quick | 10 times faster | 12 times | met |" in text
    assert "| slow | 10 times faster | 9.9 times | **missed** |" in text
    assert "| wrong | 10 times faster | answers differ | **missed** |" in text
    assert "| alone | 10 times faster | the peer is missing | not measured |" in text
    assert "| broken | under 15 | a fit failed | **missed** |" in text


def test_missing_peers_are_skipped_and_named(monkeypatch):
    monkeypatch.setattr(peers.r, "version", lambda: "")
    monkeypatch.setattr(peers, "find_spec", lambda name: None)
    section = peers.run(quick=True)
    assert section.blocks == [
        "Not installed, and skipped: R with quantreg, pygam, sklearn, statsmodels."
    ]
    assert [target.met for target in section.targets] == [None]


def test_only_a_full_run_writes_the_page(monkeypatch, tmp_path):
    monkeypatch.setattr(command, "DOCS", tmp_path)
    monkeypatch.setattr(command, "PARTS", {"one": lambda quick: Section("One", ["Text."])})
    command.main(["--quick"])
    command.main(["--only", "one"])
    with pytest.raises(SystemExit):
        command.main(["--quick", "--output", str(tmp_path)])
    assert not list(tmp_path.iterdir())
    command.main([])
    assert "## One\n\nText.\n" in (tmp_path / "benchmarks.md").read_text("utf-8")
