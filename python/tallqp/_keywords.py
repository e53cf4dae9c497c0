# Written by tools/write_keywords.py from cpp/include/tallqp/options.hpp. Do not edit.
# ruff: noqa: E501
# fmt: off
"""The options' types, for editors and type checkers."""

from collections.abc import Callable
from typing import Literal, TypedDict

from numpy.typing import ArrayLike

from ._result import Iteration, RuleState


class Options(TypedDict, total=False):
    """The keyword arguments of `solve` and `Solver`. None stands for the default."""

    callback: Callable[[Iteration], object] | None
    """Gets each iteration, and stops the solve by returning true."""
    method: Literal["auto", "cr-mpc", "affine-scaling", "mehrotra", "interior-newton", "sphere", "active-set"] | None
    """The method. Only auto may hand over to another. Default: auto."""
    rule: Literal["tuned", "r", "jot", "ffk-cwh", "most-active", "all"] | Callable[[RuleState], ArrayLike] | None
    """How the working set is chosen. Default: tuned."""
    linear_solver: Literal["auto", "dense", "sparse"] | None
    """How the Newton system is factored; auto goes by the estimated work. Default: auto."""
    tol: float | None
    """The largest relative residual that counts as optimal. Default: 1e-08."""
    max_iter: int | None
    """The iteration limit, over all methods that run. Default: 1000."""
    time_limit: float | None
    """The time limit in seconds. Default: inf."""
    threads: int | None
    """The most threads to use; 0 is one a core, up to 8 and to OMP_NUM_THREADS. Default: 0."""
    verbose: bool | None
    """Print a table of iterations. Default: False."""
    profile: bool | None
    """Time the assembly, the factorisations, the scans and the verification. Default: False."""
    polish: bool | None
    """Finish with a solve on the active rows, even if the iterates verify without it. Default: True."""
    vertex: bool | None
    """For an LP, move the optimum to a vertex. Default: False."""
    screening: bool | None
    """Keep one byte an entry of a large dense G, to skip rows that cannot matter. Default: True."""
    r_beta: float | None
    """Rule r: the fall in the error that shrinks the threshold. Default: 0.4."""
    r_theta: float | None
    """Rule r: the factor by which the threshold shrinks. Default: 0.5."""
    jot_beta: float | None
    """Rule jot: the exponent of the duality measure. Default: 0.25."""
    max_working_set: int | None
    """Rule jot: the largest working set; 0 is every row. Default: 0."""
    working_set_size: int | None
    """Rule most-active: the size of the working set; 0 is 3n. Default: 0."""
    tau: float | None
    """cr-mpc: the corrector's largest size beside the predictor. Default: 0.5."""
    omega: float | None
    """cr-mpc: the share of the predictor's descent to keep. Default: 0.9."""
    kappa: float | None
    """cr-mpc: the least share of the step to the boundary. Default: 0.98."""
    nu: float | None
    """cr-mpc: the exponent in the floor on multipliers. Default: 3.0."""
    z_min: float | None
    """cr-mpc: the largest floor on multipliers. Default: 1e-06."""
    z_max: float | None
    """cr-mpc and affine-scaling: the cap on multipliers. Default: 1e+30."""
    eta: float | None
    """affine-scaling: the least share of the step to the boundary. Default: 0.98."""
    z_floor: float | None
    """affine-scaling: the largest floor on multipliers. Default: 1e-06."""
    initial_penalty: float | None
    """affine-scaling: the first price of violating a unit row. Default: 100.0."""
    newton_variant: int | None
    """interior-newton: the paper's Interior-Newton1 or 2. Default: 2."""
    newton_share: float | None
    """interior-newton: the share of the gradient step's gain that a Newton step must reach. Default: 0.95."""
    tau1: float | None
    """interior-newton: the least share of the step to the boundary. Default: 0.8."""
    tau2: float | None
    """interior-newton: the longest gradient step. Default: 0.9999."""
    tau3: float | None
    """interior-newton: a share of the gain that counts as too little. Default: 0.001."""
    tau4: float | None
    """interior-newton: the same for a Newton step, times the error. Default: 0.5."""
    tau5: float | None
    """interior-newton: the same for a gradient step, times the error. Default: 0.5."""
    radius_min: float | None
    """interior-newton: the least trust radius. Default: 0.1."""
    radius_max: float | None
    """interior-newton: the largest trust radius. Default: 10.0."""
    touching_tol: float | None
    """sphere: how much further than the ball's radius, relatively, still counts as touching. Default: 0.001."""
    step_back: float | None
    """sphere: the share of a step given up to stay inside. Default: 0.01."""
