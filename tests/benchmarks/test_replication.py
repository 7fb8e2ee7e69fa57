"""The replication command, and small pieces of its sections."""

import pandas as pd
import pytest

from benchmarks.replication import __main__ as command
from benchmarks.replication import cai_simulations, monte_carlo, scale_mixture, smoothing, us_gnp

OLD = "the page as it was"


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The command, with a temporary page and one quick section."""
    table = pd.DataFrame({0.5: [0.25, None]}, pd.Index(["ours", "a|b"], name="source"))
    monkeypatch.setattr(us_gnp, "run", lambda data: {"A caption": table})
    monkeypatch.setattr(command, "SECTIONS", ("us_gnp",))
    monkeypatch.setattr(command, "PAGE", tmp_path / "replication.md")
    command.PAGE.write_text(OLD)
    return command.PAGE


def test_the_page_is_written_whole_but_not_for_a_part(page):
    assert command.main(["--data", str(page.parent), "--only", "us_gnp"]) == 0
    assert page.read_text() == OLD
    assert command.main(["--data", str(page.parent)]) == 0
    written = page.read_text("utf-8")
    assert written.startswith("# Replication\n")
    assert "\n## Threshold autoregression of US GNP\n\nSection 5" in written
    assert "| source | 0.5 |\n| --- | ---: |\n| ours | 0.25 |\n| a\\|b |  |\n" in written


def test_a_missing_file_skips_its_section_and_leaves_the_page(page, monkeypatch, capsys):
    monkeypatch.setattr(command, "SECTIONS", ("wind_power", "us_gnp"))
    assert command.main(["--data", str(page.parent)]) == 1
    printed = capsys.readouterr()
    assert "skipped wind_power" in printed.err
    assert "icaraizinho.csv" in printed.err
    assert "A caption" in printed.out
    assert page.read_text() == OLD


def test_cross_validation_on_general_motors_gives_the_published_choices(paper_data):
    published = {level: smoothing.GENERAL_MOTORS[level] for level in (0.05, 0.75)}
    table = smoothing.random_walk(paper_data("caviar_returns.csv")["GM"][:2000], published, 0.01, 3)
    assert table["√q"].tolist() == [0.09, 0.06]
    assert table["criterion"].tolist() == [399.185, 1110.648]


def test_the_true_intercepts_are_cais_but_for_the_t_case():
    table = cai_simulations.table_2().astype(float)
    gaps = table.xs("cvxquant", level=2) - table.xs("published", level=2)
    assert gaps.abs().loc[["A", "C"]].max(axis=None) < 0.011


def test_a_few_draws_come_near_a_row_of_table_2():
    _, median, _, *infeasible = monte_carlo.experiment(monte_carlo.DESIGNS[1], 0.71, draws=5)
    assert [median, *infeasible] == pytest.approx([0.65] * 3, abs=0.15)


def test_the_mixtures_tails_move_apart():
    table = scale_mixture.one_series(0)
    change = table["true, last 100 rows"] - table["true, first 100 rows"]
    assert change[0.98] > 0 > change[0.9]
