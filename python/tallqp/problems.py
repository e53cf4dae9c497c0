"""Seeded generators of test problems: the families of the papers, and some applications.

m counts the rows of G, or the cones, and n the variables. The same arguments, with the same `seed`,
always give the same problem.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array
from ._cones import Cones
from ._problem import Problem

__all__ = [
    "Generated",
    "array_pattern",
    "chebyshev_approximation",
    "data_fit",
    "exact_array_pattern",
    "fir_lowpass",
    "indefinite_qp",
    "inscribed_ball",
    "low_delay_lowpass",
    "minimax_fit",
    "more_toraldo",
    "random_lp",
    "random_qp",
    "separable_classes",
    "tangent_sphere",
]


class Generated(Problem):
    """A problem with what its generator knows.

    Parameters
    ----------
    *data, **named
        As for `Problem`.
    start
        A strictly feasible point, or None.
    solution
        The solution, or None.
    """

    __slots__ = ("solution", "start")

    def __init__(
        self, *data: Any, start: Array | None = None, solution: Array | None = None, **named: Any
    ) -> None:
        super().__init__(*data, **named)
        self.start = start
        self.solution = solution


def _require_sizes(**least: tuple[int, int]) -> None:
    for name, (value, minimum) in least.items():
        if value < minimum:
            raise ValueError(f"{name} must be at least {minimum}, not {value}")


def random_qp(m: int, n: int, seed: int = 0) -> Generated:
    """Standard normal G and q, a diagonal P from U(0, 1), and slacks from U(1, 2) at the start."""
    _require_sizes(m=(m, 0), n=(n, 1))
    rng = np.random.default_rng(seed)
    curvature, start = rng.uniform(size=(2, n))
    G = rng.normal(size=(m, n))
    slacks = 1 + rng.uniform(size=m)
    return Generated(np.diag(curvature), rng.normal(size=n), G, G @ start + slacks, start=start)


def random_lp(m: int, n: int, seed: int = 0) -> Generated:
    """`random_qp` without P."""
    qp = random_qp(m, n, seed)
    return Generated(None, qp.q, qp.G, qp.h, start=qp.start)


def indefinite_qp(m: int, n: int, negative: float = 0.3, seed: int = 0) -> Generated:
    """`random_qp` with a dense P, a share `negative` of whose eigenvalues is below zero."""
    qp = random_qp(m, n, seed)
    rng = np.random.default_rng([seed, 1])
    eigenvalues = rng.uniform(0.1, 10, n) * np.where(np.arange(n) < negative * n, -1, 1)
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    P = axes * eigenvalues @ axes.T
    return Generated((P + P.T) / 2, qp.q, qp.G, qp.h, start=qp.start)


def tangent_sphere(m: int, n: int, seed: int = 0) -> Generated:
    """An LP over m random planes that touch the unit sphere."""
    _require_sizes(m=(m, 0), n=(n, 1))
    rng = np.random.default_rng(seed)
    cost, normals = rng.normal(size=n), rng.normal(size=(m, n))
    normals /= np.sqrt(np.einsum("ij,ij->i", normals, normals))[:, None]
    return Generated(None, cost, normals, 1.0, start=np.zeros(n))


def minimax_fit(basis: ArrayLike, target: ArrayLike, ridge: ArrayLike | None = None) -> Generated:
    """Minimise the largest |`basis` @ c − `target`|, plus ½ Σ `ridge`·c².

    x is (c, largest error).
    """
    basis, target = np.asarray(basis, float), np.asarray(target, float)
    if basis.ndim != 2 or target.shape != basis.shape[:1]:
        raise ValueError(
            f"basis of shape {basis.shape} does not fit target of shape {target.shape}"
        )
    samples, terms = basis.shape
    G = np.full((2 * samples, terms + 1), -1.0)
    G[:samples, :terms], G[samples:, :terms] = basis, -basis
    last = np.eye(1, terms + 1, terms)[0]
    P = None if ridge is None else np.diag(np.append(np.broadcast_to(ridge, terms), 0.0))
    start = (np.abs(target).max(initial=0) + 1) * last
    return Generated(P, last, G, np.concatenate([target, -target]), start=start)


_SIGNALS: dict[int, Callable[[Array], Array]] = {
    1: lambda t: np.sin(10 * t) * np.cos(25 * t**2),
    2: lambda t: np.sin(5 * t**3) * np.cos(10 * t) ** 2,
}


def data_fit(m: int, n: int, signal: int = 1, seed: int = 0, ridge: float = 1e-6) -> Generated:
    """A minimax fit of n − 1 sines and cosines to m/2 samples with noise of variance 0.09.

    `signal` 1 is sin(10t)·cos(25t²) and 2 is sin(5t³)·cos²(10t), on [0, 1). Each coefficient is
    penalised by `ridge` times its angular frequency.
    """
    _require_sizes(m=(m, 2), n=(n, 2))
    if signal not in _SIGNALS:
        raise ValueError(f"signal must be 1 or 2, not {signal!r}")
    t = np.linspace(0, 1, m // 2, endpoint=False)
    term = np.arange(n - 1)
    frequency = 2 * np.pi * ((term + 1) // 2)
    basis = np.cos(np.outer(t, frequency) - np.pi / 2 * (term % 2))
    noisy = np.random.default_rng(seed).normal(_SIGNALS[signal](t), 0.3)
    return minimax_fit(basis, noisy, ridge * frequency if ridge else None)


def chebyshev_approximation(
    m: int, n: int, function: Callable[[Array], Array] = np.abs
) -> Generated:
    """The best polynomial of degree n − 2 for `function` at m/2 points of [−1, 1].

    The coefficients are those of the Chebyshev basis.
    """
    _require_sizes(m=(m, 2), n=(n, 2))
    t = np.linspace(-1, 1, m // 2)
    return minimax_fit(np.polynomial.chebyshev.chebvander(t, n - 2), function(t))


def _bands(count: int, passband: float, stopband: float) -> tuple[Array, Any]:
    """Angular frequencies in both bands, and whether each is in the first."""
    if not 0 < passband < stopband < 1:
        raise ValueError("the band edges must satisfy 0 < passband < stopband < 1")
    passing = int(np.clip(count * passband / (passband + 1 - stopband), 1, count - 1))
    bands = np.linspace(0, passband, passing), np.linspace(stopband, 1, count - passing)
    return np.pi * np.concatenate(bands), np.arange(count) < passing


def fir_lowpass(m: int, n: int, passband: float = 0.4, stopband: float = 0.44) -> Generated:
    """An equiripple linear-phase low-pass filter with response Σ `x[k]`·cos(kω) and ripple `x[-1]`.

    `passband` and `stopband` are the band edges, as fractions of the Nyquist frequency. The filter
    has 2n − 3 taps.
    """
    _require_sizes(m=(m, 4), n=(n, 2))
    frequencies, passes = _bands(m // 2, passband, stopband)
    return minimax_fit(np.cos(np.outer(frequencies, np.arange(n - 1))), passes)


def low_delay_lowpass(
    m: int, n: int, delay: float | None = None, passband: float = 0.3, stopband: float = 0.38
) -> Generated:
    """The n − 1 taps whose complex response is nearest to that of an ideal filter, with cones.

    That passes with a `delay`, by default of a third of the taps; linear phase would take half.
    `passband` and `stopband` are as in `fir_lowpass`. `x[-1]` is the largest error at m
    frequencies.
    """
    _require_sizes(m=(m, 2), n=(n, 2))
    frequencies, passes = _bands(m, passband, stopband)
    wanted = passes * np.exp(-1j * frequencies * ((n - 1) / 3 if delay is None else delay))
    response = np.exp(-1j * np.outer(frequencies, np.arange(n)))
    response[:, -1] = 0
    last = np.eye(1, n, n - 1)[0]
    return Generated(None, last, cones=[Cones(response, wanted, last)], start=2 * last)


def _bessel_j0(x: Array) -> Array:
    # The trapezoidal rule is exact to rounding for this periodic integrand and |x| ≤ 2π.
    angles = np.linspace(0, np.pi, 32, endpoint=False)
    return np.asarray(np.cos(np.multiply.outer(x, np.sin(angles))).mean(axis=-1))


def _real_part(turns: Array) -> Array:
    """Rows for the real part of Σ weight·exp(i·turn), over the last axis."""
    rows = np.concatenate([np.cos(turns), -np.sin(turns)], axis=-1)
    return rows.reshape(-1, 2 * turns.shape[-1])


def _ring(sensors: int, sidelobe_angle: int) -> tuple[Any, Array, Array]:
    """The array's P, its A, and each sensor's phase delay at each angle of the sidelobes."""
    places = np.linspace(0, 2 * np.pi, sensors, endpoint=False)
    angles = np.radians(np.arange(sidelobe_angle, 361 - sidelobe_angle))
    A = _real_part(np.array([[0], [-np.pi / 2]]) - np.pi * np.cos(places))
    energy = _bessel_j0(2 * np.pi * np.sin((places[:, None] - places) / 2))
    return np.kron(2 * np.eye(2), energy), A, np.pi * np.cos(angles[:, None] - places)


def array_pattern(
    sidelobe_db: float = -17.5, sensors: int = 20, sidelobe_angle: int = 30, phases: int = 360
) -> Generated:
    """Weights for a ring of `sensors`, one wavelength across, with the least sidelobe energy.

    The response is 1 straight ahead. At each whole degree from `sidelobe_angle` outwards its
    modulus is held under `sidelobe_db` by a polygon of `phases` sides. x holds the weights' real
    parts and then their imaginary parts.
    """
    _require_sizes(sensors=(sensors, 1), phases=(phases, 3))
    P, A, delays = _ring(sensors, sidelobe_angle)
    corners = np.linspace(0, 2 * np.pi, phases, endpoint=False)
    G = _real_part(corners[:, None] - delays[:, None, :])
    return Generated(P, np.zeros(2 * sensors), G, 10 ** (sidelobe_db / 20), A, [1.0, 0.0])


def exact_array_pattern(
    sidelobe_db: float = -17.5, sensors: int = 20, sidelobe_angle: int = 30
) -> Generated:
    """`array_pattern` with a cone for each modulus, in place of its polygon.

    `sidelobe_db`, `sensors` and `sidelobe_angle` are as there.
    """
    _require_sizes(sensors=(sensors, 1))
    P, A, delays = _ring(sensors, sidelobe_angle)
    response = np.exp(-1j * delays)
    sidelobes = Cones(np.c_[response, 1j * response], d=10 ** (sidelobe_db / 20))
    return Generated(P, np.zeros(2 * sensors), A=A, b=[1.0, 0.0], cones=[sidelobes])


def inscribed_ball(m: int, n: int, seed: int = 0) -> Generated:
    """The largest ball in a random polytope of n − 1 dimensions; x = (centre, radius)."""
    _require_sizes(n=(n, 2))
    polytope = random_lp(m, n - 1, seed)
    G = np.column_stack([polytope.G, np.linalg.norm(polytope.G, axis=1)])
    assert polytope.start is not None
    return Generated(
        None, -np.eye(1, n, n - 1)[0], G, polytope.h, start=np.append(polytope.start, 0)
    )


def separable_classes(m: int, n: int, margin: float = 0.05, seed: int = 0) -> Generated:
    """A hard-margin classifier for m normal samples of n − 1 features; x = (weights, offset).

    No sample is nearer to a separating plane than `margin`.
    """
    _require_sizes(m=(m, 0), n=(n, 2))
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=n - 1)
    normal /= np.linalg.norm(normal)
    samples = rng.normal(size=(m, n - 1))
    labels = np.where(samples @ normal > 0, 1.0, -1.0)[:, None]
    G = -labels * np.column_stack([samples + margin * labels * normal, np.ones(m)])
    P = np.diag(np.append(np.ones(n - 1), 0.0))
    return Generated(P, np.zeros(n), G, -1.0, start=np.append(2 * normal / margin, 0))


def _reflection(rng: np.random.Generator, n: int) -> Array:
    axis = rng.uniform(-1, 1, n)
    return np.asarray(np.eye(n) - 2 * np.outer(axis, axis) / (axis @ axis))


def more_toraldo(
    n: int,
    p: int,
    condition: float = 1e3,
    negative: float = 0.0,
    unbounded_above: float = 0.0,
    seed: int = 0,
) -> Generated:
    """A QP with p equalities and 0 ≤ x ≤ 1, after Moré and Toraldo, with a planted `solution`.

    P and A have the `condition` number and norm 1. A share `negative` of P's eigenvalues is
    negative, and then the planted point is only stationary. A share `unbounded_above` of the upper
    bounds is absent. 0.8·(n − p) variables lie on a bound, with multipliers from 0.1 to 1.
    """
    _require_sizes(n=(n, p + 1), p=(p, 0))
    rng = np.random.default_rng(seed)
    eigenvalues = np.geomspace(1, 1 / condition, n)
    eigenvalues[rng.permutation(n)[: round(negative * n)]] *= -1
    mirror = _reflection(rng, n)
    P = mirror * eigenvalues @ mirror
    frame = np.linalg.qr(rng.normal(size=(n, p)))[0].T
    A = _reflection(rng, p) * np.geomspace(1, 1 / condition, p) @ frame if p else frame
    ub = np.where(rng.permutation(n) < unbounded_above * n, np.inf, 1.0)
    on_bound = rng.permutation(n) < round(0.8 * (n - p))
    on_upper = on_bound & (rng.random(n) < 0.5) & (ub == 1)
    x = np.where(on_bound, on_upper, rng.uniform(0.05, 0.95, n))
    z_box = on_bound * np.where(on_upper, 1, -1) * 10 ** -rng.random(n)
    q = -(P @ x + A.T @ rng.uniform(-1, 1, p) + z_box)
    return Generated((P + P.T) / 2, q, A=A, b=A @ x, lb=0, ub=ub, solution=x)
