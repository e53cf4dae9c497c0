"""The methods and rules that a comparison runs, and the unreduced form of each."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

BASELINE = "unreduced"
Cases = Mapping[str, Mapping[str, Any]]

_RULES = {
    "mehrotra": ("tuned", "most-active"),
    "cr-mpc": ("tuned", "r", "jot", "ffk-cwh", "all"),
    "affine-scaling": ("tuned", "jot", "all"),
    "interior-newton": ("tuned", "all"),
    "sphere": ("tuned", "all"),
    "active-set": ("tuned",),
}
METHODS = ("auto", *_RULES)


def standard_cases(methods: Iterable[str] = METHODS) -> dict[str, dict[str, Any]]:
    """Each method with its rules and on all rows, and last the baseline."""
    cases: dict[str, dict[str, Any]] = {}
    for method in methods:
        if method not in METHODS:
            raise ValueError(f"a method must be one of {', '.join(METHODS)}, not {method!r}")
        if method == "auto":
            cases[method] = {}
        for rule in _RULES.get(method, ()):
            cases[f"{method}, {rule}"] = {"method": method, "rule": rule}
    return cases | {BASELINE: {"method": "mehrotra", "rule": "all"}}


def unreduced_forms(cases: Cases) -> dict[str, str]:
    """For each case that has one, the case that runs its method on all rows."""

    def method_of(options: Mapping[str, Any]) -> str:
        method = str(options.get("method", "auto"))
        if method != "auto":
            return method
        return "mehrotra" if options.get("rule", "tuned") in ("tuned", "all") else "cr-mpc"

    whole = {method_of(own): label for label, own in cases.items() if own.get("rule") == "all"}
    return {label: whole[method_of(own)] for label, own in cases.items() if method_of(own) in whole}
