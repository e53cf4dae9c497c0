"""Tall problems with thousands of variables and a few entries in each row."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from tallqp import Problem


def _picks(n: int) -> Any:
    """Indexed by variables, it gives their unit rows."""
    return sparse.eye_array(n, format="csr")


def smooth_map(stations: int, neighbours: int) -> Problem:
    """Readings on a map, corrected as little as keeps their slope under a limit."""
    rng, pick = np.random.default_rng(0), _picks(stations)
    places = rng.random((stations, 2))
    distances, near = KDTree(places).query(places, range(2, neighbours + 2))
    readings = np.cos(3 * places).sum(axis=1) + rng.normal(0, 0.05, stations)
    rises = pick[np.arange(stations).repeat(neighbours)] - pick[near.ravel()]
    return Problem(pick, -readings, rises, 5 * distances.ravel())


def transport_prices(sites: int) -> Problem:
    """The dual of moving goods between two sets of sites: no price gap exceeds its route's cost."""
    rng, pick = np.random.default_rng(0), _picks(2 * sites)
    places, amounts = rng.random((2 * sites, 2)), rng.dirichlet(np.full(sites, 5), 2)
    source, sink = np.indices((sites, sites)).reshape(2, -1) + np.array([[0], [sites]])
    costs = np.square(places[source] - places[sink]).sum(axis=1)
    return Problem(None, -amounts.ravel(), pick[source] + pick[sink], costs)


def nearest_metric(points: int) -> Problem:
    """The distances nearest to noisy ones that meet every triangle inequality."""
    rng, (first, second) = np.random.default_rng(0), np.triu_indices(points, 1)
    pick, places = _picks(len(first)), rng.random((points, 3))
    pair = np.zeros((points, points), int)
    pair[first, second] = np.arange(len(first))
    a, b, c = np.array(list(combinations(range(points), 3))).T
    sides = [pick[pair[a, b]], pick[pair[b, c]], pick[pair[a, c]]]
    G = sparse.vstack([2 * side - sum(sides) for side in sides], "csr")
    noisy = np.linalg.norm(places[first] - places[second], axis=1)
    return Problem(pick, -noisy * rng.lognormal(0, 0.15, len(first)), G, 0)


def monotone_surface(points: int) -> Problem:
    """Isotonic regression in the plane, with a row for each ordered pair."""
    rng, pick = np.random.default_rng(0), _picks(points)
    places = rng.random((points, 2))
    lower, higher = np.nonzero((places[:, None] < places).all(axis=2))
    readings = places.sum(axis=1) + rng.normal(0, 0.3, points)
    return Problem(pick, -readings, pick[lower] - pick[higher], 0)


def travel_times(junctions: int, roads: int) -> Problem:
    """The shortest ways to junction 0, as the latest times that no road undercuts."""
    rng, pick = np.random.default_rng(0), _picks(junctions)
    places = rng.random((junctions, 2))
    lengths, near = KDTree(places).query(places, range(2, roads + 2))
    gains = pick[np.arange(junctions).repeat(roads)] - pick[near.ravel()]
    times = lengths.ravel() * rng.uniform(1, 2, lengths.size)
    return Problem(None, -np.ones(junctions - 1), gains[:, 1:], times)


TALL: dict[str, Callable[[], Problem]] = {
    "smooth map": lambda: smooth_map(8000, 50),
    "transport prices": lambda: transport_prices(600),
    "nearest metric": lambda: nearest_metric(70),
    "monotone surface": lambda: monotone_surface(1200),
    "travel times": lambda: travel_times(6000, 50),
}
