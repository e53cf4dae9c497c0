"""Sparse designs in tallqp.statsmodels give what dense ones do."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tallqp.statsmodels import QuantReg, quantreg


def panel(m=3000, firms=120, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"firm": rng.integers(0, firms, m), "x": rng.normal(size=m)})
    data["year"], data["g"] = rng.integers(1990, 2020, m), rng.choice(list("abc"), m)
    data["w"], data["size"] = rng.uniform(0.5, 2, m), rng.lognormal(10, 1, firms)[data.firm]
    data["y"] = rng.normal(size=firms)[data.firm] + 2 * data.x + rng.normal(size=m)
    return data.set_axis(np.arange(m)[::-1])


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + C(firm)",
        "np.tanh(y) ~ 0 + C(firm) + g * center(x)",
        "y ~ C(firm, Treatment(7)) + C(g, Sum):bs(x, 3) + (x > 0)",
        "y ~ g * C(firm)",
    ],
)
def test_a_formula_gives_patsys_columns(formula):
    data = panel()
    data.iloc[::11, 1], data.iloc[::13, 3] = np.nan, None
    data = data.fillna({"x": 0}) if "(x" in formula else data
    model, (y, X) = quantreg(formula, data), patsy.dmatrices(formula, data, return_type="dataframe")
    assert sparse.issparse(model.exog)
    assert model.exog_names == list(X.columns)
    assert model.endog_names == y.columns[0]
    assert model.data.row_labels.equals(X.index)
    assert np.allclose(model.exog.toarray(), X, rtol=1e-14)
    assert np.array_equal(model.endog, y.iloc[:, 0])
    assert model.k_constant == 1


@pytest.mark.parametrize("vcov", ["robust", "iid", "cluster"])
def test_estimates_and_errors_are_those_of_the_dense_design(vcov):
    data, formula = panel(), "y ~ C(firm) + g + x + year + I(year**2) + size"
    settings = {"groups": data.firm, "replicates": 6, "seed": 0} if vcov == "cluster" else {}
    ours = quantreg(formula, data, weights="w").fit([0.3, 0.6], vcov, **settings)
    y, X = patsy.dmatrices(formula, data, return_type="dataframe")
    dense = QuantReg(y, X, weights=data.w).fit([0.3, 0.6], vcov, **settings)
    assert ours.aliased == dense.aliased == ["size"]
    assert np.allclose(ours.params, dense.params, rtol=1e-5, atol=1e-6)
    assert np.allclose(ours.bse, dense.bse, rtol=1e-4, equal_nan=True)
    errors = np.outer(*[dense[0].bse.fillna(1)] * 2)
    assert np.allclose(ours[0].cov_params() / errors, dense[0].cov_params() / errors, atol=1e-4)
    tests = (fits.test_equal_slopes(["x", "year"]).fvalue for fits in (ours, dense))
    assert next(tests) == pytest.approx(next(tests), rel=1e-3)
    assert "not estimated: size." in str(ours[0].summary())


def test_predictions_take_tables_and_rows_also_after_a_pickle():
    data = panel()
    fit = quantreg("y ~ C(firm) + center(x)", data).fit()
    for own in fit, pickle.loads(pickle.dumps(fit)):
        assert np.allclose(own.predict(data[5:9]), fit.fittedvalues.iloc[5:9])
    assert fit.predict(data[5:9]).index.equals(data.index[5:9])
    assert fit.predict({"firm": [3, 4], "x": [np.nan, 1]}).isna().tolist() == [True, False]
    assert fit.predict({"firm": 4, "x": 1}).item() == fit.predict({"firm": [4], "x": [1]}).item()
    assert fit.predict(data.iloc[7]).item() == pytest.approx(fit.fittedvalues.iloc[7])
    with pytest.raises(ValueError, match="from a table"):
        fit.predict([1, 2])
    rows = fit.model.exog[:4]
    assert np.allclose(fit.predict(rows, transform=False), fit.fittedvalues[:4])
    assert np.allclose(fit.get_prediction(data[:4]).se_mean, fit.t_test(rows.toarray()).sd)
    with pytest.raises(patsy.PatsyError, match="expected levels"):
        fit.predict({"firm": [999], "x": [1]})


def test_matrices_and_tables_with_sparse_columns():
    data = panel()
    X = pd.concat([data.x, pd.get_dummies(data.firm, prefix="firm", sparse=True)], axis=1)
    named, dense = QuantReg(data.y, X).fit(0.3), X.to_numpy(float)
    assert sparse.issparse(named.model.exog)
    assert named.params.index.equals(X.columns)
    assert named.resid.index.equals(data.index)
    assert named.df_model == 120
    dense[5, 0], with_ones = np.nan, np.c_[dense[:, :1], np.ones(3000), dense[:, 1:]]
    model = QuantReg(data.y, sparse.coo_matrix(with_ones))
    assert model.exog_names[:3] == ["x1", "const", "x2"]
    assert model.aliased == ["x121"]
    assert model.fit(0.3).params["x1"] == pytest.approx(named.params["x"])
    assert QuantReg(data.y, sparse.csc_array(dense), missing="drop").nobs == 2999
    with pytest.raises(ValueError, match="exog has NaN"):
        QuantReg(data.y, sparse.csc_array(dense))
    with pytest.raises(ValueError, match="different sizes"):
        QuantReg(data.y[1:], sparse.csc_array(with_ones))


@given(st.integers(0, 2**32 - 1))
def test_the_aliased_columns_are_those_that_add_no_rank(seed):
    rng = np.random.default_rng(seed)
    firm, year = rng.integers(0, 12, 60), rng.integers(0, 5, 60)
    blocks = [np.eye(12)[firm], np.eye(4)[firm // 3], np.eye(5)[year], np.ones(60), year, year**2]
    blocks += [rng.integers(0, 9, 12)[firm], rng.normal(size=60), np.zeros(60)]
    X = np.column_stack([block for block in blocks if rng.random() < 0.7] + [np.eye(60)[0]])
    X = X[:, rng.permutation(X.shape[1])]
    ranks = [0] + [np.linalg.matrix_rank(X[:, : j + 1]) for j in range(X.shape[1])]
    model = QuantReg(
        rng.normal(size=60), sparse.csr_array(X * 10 ** rng.uniform(-9, 9, X.shape[1]))
    )
    assert model.aliased == np.array(model.exog_names)[np.diff(ranks) == 0].tolist()


def test_thousands_of_levels_take_a_small_part_of_a_dense_designs_memory():
    data = panel(60_000, 2000)
    tracemalloc.start()
    fit = quantreg("y ~ x + C(firm)", data).fit(0.4)
    low, high = fit.conf_int(0.001).loc["x"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert low < 2 < high < 2.05
    assert peak < 8 * 60_000 * 2000 / 10
