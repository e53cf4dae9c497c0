"""tallqp.statsmodels as a drop-in: beside statsmodels itself, and with what that lacks."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.optimize import linprog
from statsmodels.tools.sm_exceptions import EstimationWarning, IterationLimitWarning

from tallqp.statsmodels import QuantReg, quantreg

matplotlib.use("agg")
from matplotlib import pyplot

ENGEL = sm.datasets.engel.load_pandas().data


def table(m=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=m), "g": rng.choice(list("abc"), m)})
    data["w"], data["firm"] = rng.integers(0, 4, m), rng.integers(0, 40, m)
    data["y"] = 1 + 2 * data.x + (data.g == "b") + rng.normal(size=m)
    return data.set_axis(rng.permutation(m) + 1000)


@pytest.mark.parametrize(
    ("q", "intercept", "slope"),
    [
        (0.1, 110.14157, 0.40177), (0.25, 95.48354, 0.47410), (0.5, 81.48225, 0.56018),
        (0.75, 62.39659, 0.64401), (0.9, 67.35087, 0.68630),
    ],
)  # fmt: skip
def test_engels_curves_are_koenker_and_bassetts(q, intercept, slope):
    fit = quantreg("foodexp ~ income", ENGEL).fit(q)
    assert fit.params["Intercept"] == pytest.approx(intercept, abs=2e-4)
    assert fit.params["income"] == pytest.approx(slope, abs=1e-5)


def test_engels_slopes_differ_and_the_medians_errors_are_the_published_ones():
    model = quantreg("foodexp ~ income", ENGEL)
    assert model.fit().bse.tolist() == pytest.approx([14.634, 0.013], abs=1e-3)
    assert model.fit(vcov="iid").prsquared == pytest.approx(0.6206, abs=1e-4)
    assert model.fit([0.25, 0.5, 0.75], "bootstrap", seed=0).test_equal_slopes().pvalue < 0.01


@pytest.mark.parametrize("vcov", ["robust", "iid"])
@pytest.mark.parametrize(
    ("q", "kernel", "bandwidth"),
    [
        (0.5, "epa", "hsheather"), (0.5, "par", "bofinger"), (0.3, "gau", "chamberlain"),
        (0.8, "biw", "hsheather"), (0.6, "cos", "bofinger"),
    ],
)  # fmt: skip
def test_sandwiches_equal_statsmodels(vcov, q, kernel, bandwidth):
    data, formula = table(3001), "y ~ x + np.cos(x) + w"
    ours = quantreg(formula, data).fit(q, vcov, kernel, bandwidth)
    theirs = smf.quantreg(formula, data).fit(q, vcov, kernel, bandwidth, 10_000, 1e-9)
    assert ours.params.index.equals(theirs.params.index)
    assert ours.params.to_numpy() == pytest.approx(theirs.params, abs=1e-4)
    # Its rounding decides on which side the four samples on the fit count.
    close = 1e-4 if vcov == "iid" or q == 0.5 else 2e-2
    for name in ("bse", "bandwidth", "sparsity", "prsquared", "df_resid", "df_model", "nobs"):
        assert np.allclose(getattr(ours, name), getattr(theirs, name), rtol=close, atol=0), name
    errors = np.outer(theirs.bse, theirs.bse)
    assert np.allclose(ours.cov_params() / errors, theirs.cov_params() / errors, atol=2 * close)


def test_statsmodels_own_methods_work():
    def cube(x):
        return x**3

    data, formula = table(401), "y ~ center(x) + cube(x) + g"
    ours = quantreg(formula, data).fit(0.437, "iid")
    theirs = smf.quantreg(formula, data).fit(0.437, "iid", p_tol=1e-9)
    assert isinstance(ours._results, type(theirs._results))
    new = pd.DataFrame({"x": [0.5, 2], "g": ["c", "a"]}, ["p", "q"])
    for read in (
        lambda fit: fit.predict(new),
        lambda fit: fit.predict(),
        lambda fit: fit.resid,
        lambda fit: fit.conf_int(0.1),
        lambda fit: fit.t_test("g[T.b] = 1").pvalue,
        lambda fit: fit.f_test("g[T.b] = 1, g[T.c] = 0").fvalue,
        lambda fit: fit.wald_test_terms(scalar=True).table,
        lambda fit: fit.get_prediction(new).conf_int(),
        lambda fit: fit.get_prediction().se_mean,
    ):
        assert type(read(ours)) is type(read(theirs))
        assert np.allclose(read(ours), read(theirs), rtol=1e-3, atol=1e-3)
    assert "Interior Point" in str(ours.summary())
    assert "cube(x)" in str(ours.summary2())


def test_arrays_give_arrays_and_are_not_changed():
    data = table()
    X, y, w = sm.add_constant(data[["x"]].to_numpy()), data.y.to_numpy(), data.w.to_numpy()
    copies = X.copy(), y.copy(), w.copy()
    fit = QuantReg(y, X, weights=w).fit(0.3)
    assert type(fit.params) is type(fit.bse) is np.ndarray
    assert fit.predict([[1, 2]]) == pytest.approx(fit.params @ [1, 2])
    np.testing.assert_equal((X, y, w), copies)


@pytest.mark.parametrize("seed", range(5))
def test_weighted_fits_solve_their_lp(seed):
    data, q = table(200, seed), 0.23 + seed / 8
    fit = quantreg("y ~ x + g", data, weights="w").fit(q)
    sides = np.c_[(q - 1) * data.w, q * data.w]
    dual = linprog(-data.y, A_eq=fit.model.exog.T, b_eq=np.zeros(4), bounds=sides)
    assert fit.params.to_numpy() == pytest.approx(-dual.eqlin.marginals, abs=1e-7)
    assert fit.nobs == np.count_nonzero(data.w)


@pytest.mark.parametrize("vcov", ["robust", "iid", "bootstrap"])
def test_errors_depend_on_no_unit_and_on_no_sample_without_weight(vcov):
    data = table()
    plain = quantreg("y ~ x", data[data.w > 0], weights="w").fit(0.7, vcov, replicates=20, seed=1)
    other = data.assign(x=1e-7 * (data.x + 1e5), y=1e25 * data.y, w=1e-200 * data.w)
    restated = quantreg("y ~ x", other, weights="w").fit(0.7, vcov, replicates=20, seed=1)
    assert restated.params["x"] == pytest.approx(1e32 * plain.params["x"], rel=1e-6)
    assert restated.bse["x"] == pytest.approx(1e32 * plain.bse["x"], rel=1e-4)


def test_weights_and_groups_follow_their_samples():
    data = table()
    data.iloc[::7, 0] = np.nan
    is_chosen, settings = data.g != "c", {"vcov": "cluster", "replicates": 10, "seed": 2}
    clean = data[is_chosen].dropna()
    wanted = quantreg("y ~ x", clean, weights="w").fit(groups="firm", **settings).bse
    for given in (
        lambda name: name,
        lambda name: data[name].sort_index(),
        lambda name: data[name][is_chosen].to_numpy(),
        lambda name: clean[name].tolist(),
    ):
        model = quantreg("y ~ x", data, is_chosen, weights=given("w"))
        assert model.fit(groups=given("firm"), **settings).bse.equals(wanted)


def test_the_seed_alone_decides_a_bootstrap(capsys):
    model = quantreg("y ~ x", table())

    def draws(**settings):
        return model.fit(0.4, "bootstrap", replicates=40, **settings).bootstrap_params

    assert np.array_equal(draws(seed=3, threads=1), draws(seed=3, threads=3))
    assert not np.array_equal(draws(seed=3), draws(seed=4))
    assert draws(seed=np.random.default_rng(0), progress=False).shape == (40, 2)
    capsys.readouterr()
    draws(progress=True)
    assert capsys.readouterr().err.endswith("40 replicates [####################] 100%\n")


def test_aliased_columns_are_named_and_change_nothing_else():
    data = table().assign(twice=lambda d: 2 * d.x + 5, none=0.0)
    fit, plain = quantreg("y ~ x + twice + none + w", data).fit(), quantreg("y ~ x + w", data).fit()
    assert fit.aliased == fit.model.aliased == ["twice", "none"]
    assert fit.params[fit.aliased].tolist() == [0, 0]
    assert fit.bse[fit.aliased].isna().all()
    assert fit.pvalues.dropna().equals(plain.pvalues)
    assert fit.df_resid == plain.df_resid
    assert fit.t_test("x = 2").pvalue == pytest.approx(plain.t_test("x = 2").pvalue)
    assert np.allclose(fit.predict(data), plain.predict(data))
    assert "not estimated: twice, none." in str(fit.summary())


@pytest.mark.parametrize("vcov", ["robust", "bootstrap"])
def test_a_list_of_quantiles_gives_the_single_fits(vcov):
    data, settings = table(), {"vcov": vcov, "replicates": 20, "seed": 0}
    model = quantreg("y ~ x + g", data)
    process, single = model.fit([0.7, 0.1, 0.3], **settings), model.fit(0.3, **settings)
    assert [fit.q for fit in process] == [0.7, 0.1, 0.3]
    assert process[0.1 + 0.2] is process[2] is process[-1]
    for name in ("params", "bse", "tvalues", "pvalues"):
        assert getattr(process, name)[0.3].equals(getattr(single, name))
    assert process.conf_int(0.2)["upper"][0.3].equals(single.conf_int(0.2)[1])
    assert process.predict(data[:5])[0.3].equals(single.predict(data[:5]))
    assert process.predict()[0.3].equals(single.fittedvalues)
    assert f"({single.bse['x']:.4f})" in str(process.summary())
    with pytest.raises(KeyError, match=r"q=0\.5"):
        process[0.5]


def test_the_plot_has_each_coefficient_with_its_band():
    data = table()
    X = sm.add_constant(data[["x"]]).rename(columns={"x": r"$\no{$"})
    process = QuantReg(data.y, X).fit([0.7, 0.1, 0.3])
    figure = process.plot(alpha=0.1)
    figure.canvas.draw()
    assert len(figure.axes) == 2
    (line,), (band,) = figure.axes[1].lines, figure.axes[1].collections
    assert line.get_xydata().tolist() == [[q, process[q].params.iloc[1]] for q in (0.1, 0.3, 0.7)]
    assert set(band.get_paths()[0].vertices[:, 1]) == set(process.conf_int(0.1).iloc[1])
    pyplot.close(figure)


@pytest.mark.parametrize("vcov", ["robust", "bootstrap"])
def test_results_survive_a_pickle_with_or_without_their_data(vcov):
    data = table()
    fit = quantreg("y ~ x + g", data, weights="w").fit(0.3, vcov, replicates=10)
    whole, bare = pickle.loads(pickle.dumps(fit)), pickle.loads(pickle.dumps(fit))
    bare.remove_data()
    for copy in whole, pickle.loads(pickle.dumps(bare)):
        assert copy.conf_int().equals(fit.conf_int())
        assert copy.predict(data[:3]).equals(fit.predict(data[:3]))
        assert copy.summary().tables[1].data == fit.summary().tables[1].data


def test_a_fit_without_a_density_or_an_optimum_warns():
    data = table()
    fit = quantreg("y ~ x", data.assign(y=data.y * (data.y > 4))).fit()
    assert fit.params.tolist() == pytest.approx([0, 0], abs=1e-9)
    with pytest.warns(EstimationWarning, match="no density"):
        assert fit.bse.isna().all()
    with pytest.warns(IterationLimitWarning, match="the fit at q=0.5") as seen:
        quantreg("y ~ x", data).fit(max_iter=1)
    assert seen[0].filename == __file__
    assert quantreg("y ~ x", data).fit(0.003).bse.notna().all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"q": 1}, "strictly between"),
        ({"q": [0.5, np.nan]}, "strictly between"),
        ({"q": []}, "strictly between"),
        ({"q": [0.5, 0.5]}, "twice"),
        ({"vcov": "HC1"}, "vcov must be one of"),
        ({"kernel": "box"}, "kernel must be one of"),
        ({"bandwidth": 0.1}, "bandwidth must be one of"),
        ({"vcov": "cluster"}, "needs groups"),
        ({"groups": "firm"}, "needs groups"),
        ({"vcov": "cluster", "groups": "plant"}, "'plant'"),
        ({"vcov": "cluster", "groups": [1, 2]}, "400 samples"),
        ({"vcov": "cluster", "groups": np.ones(400)}, "two groups"),
        ({"vcov": "cluster", "groups": [None, 1, 2, 3] * 100}, "missing value"),
        ({"vcov": "cluster", "groups": pd.Series(np.arange(400))}, "no entry for the sample"),
        ({"replicates": 1}, "at least 2"),
        ({"cov_type": "HC1"}, "unknown option 'cov_type'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        quantreg("y ~ x", table()).fit(**settings)


@pytest.mark.parametrize(
    ("y", "X", "weights", "message"),
    [
        ([1, np.nan, 2], [1, 2, 3], None, "endog has NaN"),
        ([1, 2, 3], [1, 2, 3], [1, -1, 1], r"weights\[1\] is -1"),
        ([1, 2, 3], [1, 2, 3], [0, 0, 0], "zero for every sample"),
        ([1, 2, 3], [1, 2, 3], [1, 1], "3 samples"),
        ([1, 2, 3], [1, 2, 3], "w", "names the column"),
        ([1, 2, 3], [0, 0, 0], None, "exog is zero"),
        ([1, 2, 3], np.eye(3), None, "too few"),
        ([], np.empty((0, 2)), None, "a sample and a column"),
        (np.ones((3, 2)), [1, 2, 3], None, "one column"),
        (["a", "b", "c"], [1, 2, 3], None, "endog must hold real numbers"),
    ],
)
def test_bad_data_are_named(y, X, weights, message):
    with pytest.raises(ValueError, match=message):
        QuantReg(y, X, weights=weights).fit()


def test_bad_questions_are_named():
    model = quantreg("y ~ x + I(2 * x) + g", table())
    process = model.fit([0.3, 0.6])
    for ask, message in (
        (lambda: process.test_equal_slopes("z"), "no column 'z'"),
        (lambda: process.plot("I(2 * x)"), "is aliased"),
        (lambda: process.conf_int(95), "alpha"),
        (process[0].get_robustcov_results, "vcov="),
        (lambda: quantreg("x + g", table()), "no response"),
        (model.fit([0.5]).test_equal_slopes, "two quantiles"),
        (model.fit([0.3, 0.6], "bootstrap", replicates=3).test_equal_slopes, "3 restrictions"),
        (quantreg("y ~ 0 + g + x", table()).fit([0.3, 0.6]).test_equal_slopes, "name the slopes"),
    ):
        with pytest.raises(ValueError, match=message):
            ask()
