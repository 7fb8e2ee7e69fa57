import numpy as np
import pytest

from benchmarks.replication import __main__ as command
from benchmarks.replication import cai_simulations, monte_carlo, scale_mixture, smoothing, us_gnp

OLD = "the page as it was"


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The command, cut down to one section, on a made-up file."""
    growth = np.random.default_rng(0).normal(0.005, 0.01, 176)
    rows = [f"{1947 + i // 4}Q{1 + i % 4},{value}" for i, value in enumerate(growth)]
    (tmp_path / "us_gnp_growth.csv").write_text("\n".join(["quarter,growth", *rows]))
    monkeypatch.setattr(command, "SECTIONS", ("us_gnp",))
    monkeypatch.setattr(command, "PAGE", tmp_path / "replication.md")
    command.PAGE.write_text(OLD)
    return command.PAGE


def test_the_command_writes_the_page_only_when_every_section_ran(page, monkeypatch, capsys):
    arguments = ["--data", str(page.parent), "--jobs", "1"]
    assert command.main(arguments) == 0
    written = page.read_text("utf-8")
    assert "## Threshold autoregression of US GNP\n" in written
    assert "| 1 | intercept | published | -0.51 | -0.06 | 0.01 | 0.09 | 0.52 |" in written

    page.write_text(OLD)
    monkeypatch.setattr(command, "SECTIONS", ("wind_power", "shown"))
    monkeypatch.setattr(command, "section", _or_shown(command.section))
    assert command.main([*arguments, "--only", "shown"]) == 0
    capsys.readouterr()
    assert command.main(arguments) == 1
    printed = capsys.readouterr()
    assert "skipped wind_power" in printed.err
    assert "icaraizinho.csv" in printed.err
    assert "a later section" in printed.out
    assert page.read_text() == OLD


def _or_shown(section):
    return lambda name, data: "a later section" if name == "shown" else section(name, data)


def test_cross_validation_on_general_motors_gives_the_published_choices(paper_data):
    published = {level: smoothing.GENERAL_MOTORS[level] for level in (0.05, 0.75)}
    table = smoothing.random_walk(paper_data("caviar_returns.csv")["GM"][:2000], published, 0.01, 3)
    assert table["√q"].tolist() == [0.09, 0.06]
    assert table["criterion"].tolist() == [399.185, 1110.648]


def test_the_gnp_regimes_have_the_published_spreads(paper_data, request):
    paper_data("us_gnp_growth.csv")
    spreads = us_gnp.run(request.config.getoption("--data"))["The regimes"].iloc[:2]
    np.testing.assert_allclose(spreads["cvxquant"], spreads["published"], rtol=0.04)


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
