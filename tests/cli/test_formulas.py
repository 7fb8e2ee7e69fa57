from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq


@pytest.fixture
def table(run):
    """A table without dates, which is also saved as t.csv."""
    rng = np.random.default_rng(0)
    a, group = rng.uniform(0, 3, 80).round(3), rng.choice(["north", "south"], 80)
    y = (np.sin(a) + (group == "south") + 0.3 * rng.normal(size=80)).round(3)
    table = pd.DataFrame({"a": a, "g": group, "k": rng.integers(1, 4, 80), "y": y})
    table.to_csv("t.csv", index=False)
    return table


def written():
    return pd.read_csv("out.csv", index_col=0)


@pytest.mark.parametrize(("flag", "pool"), [("", True), ("--no-pool", False)])
def test_a_formula_gives_the_library_s_fit(run, table, flag, pool):
    formula, plot = f"y ~ {'s(a)' if pool else 'a'} + C(g) + C(k)", "--plot p.svg" * pool
    said = run(f"fit t.csv --formula '{formula}' --levels .2 .8 {flag} --out out.csv {plot}").out
    expected = cq.fit(formula, table, [0.2, 0.8], pool=pool)
    assert "agree" in said
    assert "C(k)[T.2]" in said
    pd.testing.assert_frame_equal(written()[list(table)], table.rename_axis("row"))
    np.testing.assert_allclose(written()[["0.2", "0.8"]], expected.curves, atol=1e-7)


def test_bundled_tables_take_a_formula_and_draw_its_terms(run):
    run("fit births --formula 'weight ~ weeks + sex' --levels .5 --no-pool --plot p.svg --no-check")
    assert Path("p.svg").read_text().count('id="axes_') == 3


def test_a_formula_may_name_the_dates_and_ignores_faults_in_other_columns(run, y):
    y.to_frame("Net Return").assign(bad=["1,2,3"] + ["1.5"] * 149).to_csv("y.csv")
    run("fit y.csv --formula 'net_return ~ s(date, q=1e-4)' --levels .5 --no-pool --out out.csv")
    model = cq.QuantileSmoother(0.5, cq.Spline(1e-4, on="date"))
    assert list(written()) == ["net_return", "0.5"]
    np.testing.assert_allclose(written()["0.5"], model.fit(y, y.index.to_frame()).curves[0.5])


@pytest.mark.parametrize(
    ("name", "column"),
    [("open('ran','w').write('1')", "g"), ("s(open('ran','w').write('1'))", "a")],
)
def test_a_column_s_name_is_never_run(run, table, name, column):
    table[["y", column]].rename(columns={column: name}).to_csv("t.csv", index=False)
    for terms in [".", f"`{name}`", f"C(`{name}`)" if column == "g" else f"s(`{name}`, q=1)"]:
        run(f'fit t.csv --formula "y ~ {terms}" --levels .5 --no-check --out out.csv')
        assert written().shape == (80, 3)
        assert not Path("ran").exists()


def test_a_forecast_takes_the_last_rows_without_a_response(run, table):
    table.assign(y=table["y"][:77]).to_csv("t.csv", index=False)
    run("forecast t.csv --formula 'y ~ a + g' --levels .3 --no-pool --out out.csv --plot p.png")
    expected = cq.QuantileRegression(0.3).fit(table["y"][:77], table[["a", "g"]][:77])
    np.testing.assert_allclose(written(), expected.predict(table[77:]), atol=1e-6)
    assert "4 more rows" in run("forecast t.csv --formula 'y ~ a' --horizon 4", 1).err


@pytest.mark.parametrize(
    ("flag", "order", "sign"),
    [("--increasing", 1, 1), ("--decreasing", 1, -1), ("--convex", 2, 1), ("--concave", 2, -1)],
)
def test_shapes_hold(run, table, flag, order, sign):
    model = "--column y --x a --q 9" if sign > 0 else "--formula 'y ~ s(a, q=9)'"
    run(f"fit t.csv {model} --levels .5 {flag} --no-check --out out.csv")
    curve = written().groupby("a")["0.5"].first()
    slopes = np.diff(curve) / np.diff(curve.index)
    assert (sign * np.diff(slopes, order - 1)).min() > -1e-5


def test_a_shape_names_its_term_and_bounds_may_be_open(run, table):
    line = "--formula 'y ~ s(a, q=9) + k' --levels .5 --no-pool --decreasing a --out out.csv"
    assert "Decreasing(a), Bounds" in run(f"fit --bounds -inf 1.1 t.csv {line}").out
    held = [cq.Decreasing(term="a"), cq.Bounds(upper=1.1)]
    expected = cq.fit("y ~ s(a, q=9) + k", table, 0.5, pool=False, constraints=held)
    np.testing.assert_allclose(written()["0.5"], expected.curves[0.5], atol=1e-7)
    assert written()["0.5"].max() == pytest.approx(1.1)


@pytest.mark.parametrize(("flag", "coverage"), [("--bands", 0.9), ("--bands 50%", 0.5)])
def test_bands_join_the_table(run, y, flag, coverage):
    run(f"fit {flag} y.csv --q 0.01 --levels .5 --out out.csv --plot p.png")
    bands = cq.QuantileSmoother(0.5, cq.RandomWalk(0.01)).fit(y).bands(coverage)
    np.testing.assert_allclose(written()[["lower 0.5", "upper 0.5"]], np.hstack(bands), atol=1e-7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--formula 'y ~ s(b)'", "there is no column 'b'"),
        ("--formula 'y ~ s(g)'", "'g'"),
        ("--formula 'y ~ s(a'", "cannot be read"),
        ("--formula 's(a)'", "such as 'y ~ s(x)'"),
        ("--formula 'y ~ a' --model qar", "--model does not go with --formula"),
        ("--formula 'y ~ s(a)' --increasing b", "there is no term 'b'"),
        ("--column y --no-pool", "only with --formula"),
        ("--column y --model kernel --convex", "a shape or --bounds applies only to"),
        ("--column y --bounds 0", "the least and the most"),
        ("--column y --bounds 2 1", "above upper"),
    ],
)
def test_bad_options_are_named(run, table, options, cause):
    assert cause in run(f"fit t.csv {options}", 1).err


def test_a_long_pooled_fit_is_checked_only_on_request(run, table, monkeypatch):
    monkeypatch.setattr("cvxquant.cli._fit._MOST_CHECKED_POOLED_ROWS", len(table) - 1)
    assert "pass --check" in run("fit t.csv --formula 'y ~ a'").out
    assert "agree" in run("fit t.csv --formula 'y ~ a' --check").out


def test_a_column_is_read_if_a_method_is_called_on_it(run, table):
    formula = "y ~ I(a.clip(1))"
    run(f"fit t.csv --formula '{formula}' --levels .3 --no-pool --no-check --out out.csv")
    expected = cq.QuantileRegression(0.3).fit(table["y"], table["a"].clip(1))
    np.testing.assert_allclose(written()[["0.3"]], expected.curves, atol=1e-7)
