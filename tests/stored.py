"""The problems that the files under fixtures/ hold. A folder there is never rewritten: it has what
`write_all` gave under the release that introduced its version of the formats."""

import numpy as np
from scipy import sparse

import tallqp
from tallqp._cli import main

inf = np.inf
LINEAR = tallqp.Problem(
    None, [-1, -2.5, 1 / 3, 0], [[1, 1, 0, 0], [0, 1, -1e-7, 0], [2, 0, 1, 1]], [4, 3, inf],
    [[0, 0, 1, 1]], [2], [0, -inf, -1, 0.5], [inf, 7, 6, 0.5], h_lower=[-inf, -2, 1],
    constant=10.25, sense="maximize", name="bakery",
    variable_names=["bread", "cake", "stock", "fixed"], row_names=["oven", "sugar", "demand"],
    equality_names=["balance"],
)  # fmt: skip
QUADRATIC = LINEAR.replace(P=np.diag([2, 1, 0.1, 0]) + np.pad([[0, 0.5], [0.5, 0]], (0, 2)))
SOFT = QUADRATIC.replace(penalty=[inf, 3, 0.5], quadratic_penalty=[0, 2, 0])
UNNAMED = QUADRATIC.replace(
    sense="minimize", name=None, variable_names=None, row_names=None, equality_names=None
)

SIDED = SOFT.replace(
    penalty_lower=[1, 0.25, inf], quadratic_penalty_lower=[0, 0, 4], max_slope=[inf, 7, inf]
)
BUDGETED = QUADRATIC.replace(
    budgets=[
        tallqp.Budget([[1, 0, 0, 0], [0, 1, 1, 0]], [1, 2], [1, 0.5], [0, 0.1, 0, 0], 1.5),
        tallqp.Budget(sparse.csr_array([[0, 2, 0, 1.0]]), 1, limit=3),
    ]
)
WIDE = 3200  # Fewer variables are stored dense.
SPARSE = tallqp.Problem(
    sparse.diags_array([-1, 3, -1], offsets=[-1, 0, 1], shape=(WIDE, WIDE), dtype=float),
    np.ones(WIDE), A=sparse.eye_array(WIDE, k=1), b=np.arange(WIDE) < 5,
)  # fmt: skip

FIRST_MODELS = {
    "linear.mps": LINEAR,
    "linear.mps.gz": LINEAR,
    "quadratic.qps": QUADRATIC,
    "quadratic.qps.gz": QUADRATIC,
    "quadratic.mat": QUADRATIC,
    "unnamed.mat": UNNAMED,
    "soft.npz": SOFT,
    "sparse.npz": QUADRATIC.replace(G=sparse.csr_array(QUADRATIC.G)),
    "infeasible.mps": LINEAR.replace(lb=[0, 3.5, -1, 0.5]),
}
SECOND_MODELS = {
    "linear.lp": LINEAR,
    "quadratic.lp": QUADRATIC,
    "quadratic.lp.gz": QUADRATIC,
    "sided.npz": SIDED,
    "budgets.npz": BUDGETED,
    "sparse.npz": SPARSE,
}
FIRST_ANSWERS = {
    "optimal.json": "quadratic.qps",
    "optimal.csv": "quadratic.qps",
    "optimal.npz": "quadratic.qps",
    "infeasible.json": "infeasible.mps",
    "infeasible.npz": "infeasible.mps",
}


SECOND_ANSWERS = {"budgets.json": "budgets.npz", "budgets-answer.npz": "budgets.npz"}

#: By folder. The first was written by commit 17672ea, and the second by be6ccb3.
MODELS = {"version-1": FIRST_MODELS, "version-2": SECOND_MODELS}
ANSWERS = {"version-1": FIRST_ANSWERS, "version-2": SECOND_ANSWERS}


def write_answer(model, answer):
    main(["solve", str(model), "--quiet", "--output", str(answer)])


def write_all(folder):
    for name, problem in MODELS[folder.name].items():
        tallqp.write(problem, folder / name)
    for name, model in ANSWERS[folder.name].items():
        write_answer(folder / model, folder / name)
