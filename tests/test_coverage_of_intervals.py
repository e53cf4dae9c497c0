"""Seeded simulations: intervals cover the truth, and tests reject it, as often as they say."""

import numpy as np
import pytest
from scipy.stats import binom, norm

from tallqp.statsmodels import QuantReg

M = 400


def assert_share(hits, share):
    """A sound procedure fails this for one seed in a thousand."""
    least, most = binom.interval(0.999, len(hits), share)
    assert least <= sum(hits) <= most


def covers(fit, slope):
    low, high = fit.conf_int(0.2)[1]
    return low < slope < high


def samples(rounds):
    rng = np.random.default_rng(0)
    for _ in range(rounds):
        yield rng, np.c_[np.ones(M), rng.uniform(0, 2, M)]


@pytest.mark.parametrize("vcov", ["robust", "iid"])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_sandwiches_where_the_errors_are_alike(vcov, is_weighted):
    hits, rejections = [], []
    for rng, X in samples(300):
        weights = rng.exponential(size=M) if is_weighted else None
        fits = QuantReg(X[:, 1] + rng.normal(size=M), X, weights=weights).fit([0.3, 0.5, 0.7], vcov)
        hits.append(covers(fits[0], 1))
        rejections.append(fits.test_equal_slopes().pvalue < 0.2)
    assert_share(hits, 0.8)
    assert_share(rejections, 0.2)


def test_the_bootstrap_where_their_scale_varies():
    hits, rejections = [], []
    for rng, X in samples(100):
        y = X[:, 1] + (0.1 + X[:, 1]) * rng.normal(size=M)
        fits = QuantReg(y, X).fit([0.25, 0.75], "bootstrap", replicates=30, seed=rng)
        hits.append(covers(fits[1], 1 + norm.ppf(0.75)))
        rejections.append(fits.test_equal_slopes().pvalue < 0.01)
    assert_share(hits, 0.8)
    assert all(rejections)


def test_clusters_where_a_group_shares_its_error():
    hits, naive, groups = [], [], np.arange(M) // 10
    for rng, X in samples(150):
        X[:, 1] = X[groups, 1]
        model = QuantReg(X[:, 1] + rng.normal(size=M)[groups] + 0.5 * rng.normal(size=M), X)
        hits.append(covers(model.fit(0.5, "cluster", groups=groups, replicates=30, seed=rng), 1))
        naive.append(covers(model.fit(0.5), 1))
    assert_share(hits, 0.8)
    assert np.mean(naive) < 0.6
