import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvxquant as cq


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(size=(150, 5)), columns=["a", "b", "r", "u", "v"])
    table["g"] = np.resize(["f", "m"], 150)
    noise = 0.3 * rng.normal(size=150)
    yield table.assign(y=3 * np.sin(5 * table.a) + table.b + (table.g == "m") + noise)
    plt.close("all")


def fitted(table, terms, levels=(0.2, 0.5, 0.8)):
    return cq.QuantileSmoother(levels, terms, solver="kfs").fit(table.y, table)


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label).get_data()


def test_each_term_has_a_panel_with_its_effect_and_bands(table):
    smooth = cq.Spline(100.0, on="a", knots=6) + cq.Spline(1.0, on="b", by="r", knots=4)
    fit = fitted(table, smooth + cq.Factor("g") + cq.Surface("u", "v", q=1.0, knots=4), 0.5)
    curve, moving, factor, surface = fit.plot_terms(draws=20)
    for name, ax in {"a": curve, "r": moving}.items():
        x, values = line(ax, "50%")
        assert_allclose(values, fit.effect(name, at=x)[0.5], atol=1e-9)
        shaded = ax.collections[0].get_paths()[0].vertices[:, 1]
        assert shaded.max() == pytest.approx(fit.effect_bands(name, x, draws=20)[1].max(axis=None))
    assert_allclose(curve.lines[0].get_xdata(), np.sort(table.a))
    assert (moving.get_xlabel(), moving.get_ylabel()) == ("b", "coefficient of r")
    assert [each.get_text() for each in factor.get_xticklabels()] == ["f", "m"]
    assert_allclose(line(factor, "50%")[1], fit.effect("g")[0.5])
    assert (surface.get_xlabel(), surface.get_ylabel()) == ("u", "v")
    with pytest.raises(cq.InputError, match="4 are needed"):
        fit.plot_terms([curve], coverage=None)


def test_a_table_is_drawn_along_its_main_column_with_its_groups(table):
    fit = fitted(table, cq.Linear("b") + cq.Spline(100.0, on="a", knots=6) + cq.Factor("g"))
    ax, held = fit.plot(), table.b.sort_values().iloc[75]
    assert (ax.get_xlabel(), ax.get_title()) == ("a", f"at b = {held:.4g}")
    for points, group in zip(ax.lines, "fm", strict=False):
        x, values = line(ax, group)
        assert_allclose(values, fit.predict(pd.DataFrame({"a": x, "b": held, "g": group}))[0.5])
        rows = table[table.g == group].assign(b=held)
        moved = points.get_ydata()[:, None] - fit.predict(rows).to_numpy()
        assert (np.sign(moved.round(7)) == np.sign(fit.residuals.loc[rows.index])).all(axis=None)
    assert fit.plot_bands(along="g", draws=20).get_xlabel() == "g"
    with pytest.raises(cq.InputError, match="along must be one of"):
        fit.plot(along="u")


def test_a_coefficient_is_drawn_above_zero_and_clear_of_its_legend(table):
    ax = (
        cq.QuantileRegression([0.3, 0.7], solver="kfs").fit(table.y + 9, table.b).plot_coef("const")
    )
    ax.figure.canvas.draw()
    assert list(ax.lines[-1].get_ydata()) == [0, 0]
    assert ax.get_ylim()[0] <= 0
    assert ax.get_legend().get_window_extent().x0 >= ax.get_window_extent().x1


def test_names_are_not_read_as_mathematics_and_a_refusal_leaves_no_figure(table):
    name = r"$\what$"
    renamed = table.rename(columns={"g": name})
    terms = cq.Spline(on="a", knots=4) + cq.Factor(name)
    fit = cq.QuantileSmoother(0.5, terms, pool=True).fit(renamed.y, renamed)
    fit.plot_shape()[0].figure.draw_without_rendering()
    given, figures = fitted(table, cq.Linear("a")), plt.get_fignums()
    with pytest.raises(cq.InputError, match="nothing to plot"):
        given.plot_selection()
    assert plt.get_fignums() == figures
