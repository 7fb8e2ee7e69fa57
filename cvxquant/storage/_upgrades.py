"""The one place that knows earlier formats.

A step turns the JSON of a fit in one version of the format into that of the next, before any of it
is decoded. A step is never changed once the version that it leads to is released.
"""

from collections.abc import Callable, Mapping
from typing import Any

from cvxquant.storage._schema import misfit

Node = dict[str, Any]


def upgrade(fit: Node, version: int) -> None:
    """Bring the JSON of a fit from this version of the format to the present one, in place."""
    for earlier, step in _STEPS.items():
        if version <= earlier:
            step(fit)


def _supply(root: Node, absent_fields: Mapping[str, Node]) -> None:
    """Give each object in the tree those of the `absent_fields` of its kind that it lacks."""
    pending: list[object] = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, list):
            pending.extend(node)
        elif isinstance(node, dict):
            pending.extend(node.values())
            for name, value in absent_fields.get(str(node.get("$")), {}).items():
                node.setdefault(name, value)


# By kind: the fields that format 1 lacks or may leave out, and what that means.
_ABSENT_IN_1: dict[str, Node] = {
    "Report": {"method": ""},
    "data": {"places": "unstated"},
    "callable": {"values": [], "shift_free": False},
    "QuantileSmoother": {"transform": None},
    "smoother_fit": {
        "pooling": None,
        "loss": None,
        "roles": None,
        "transform": None,
        "terms": None,
        "origin": None,
    },
    "threshold_fit": {"solution": None},
}
# Format 1 gave a fit no kind, since that follows from its model's.
_FIT_KINDS_IN_1 = {
    "QuantileSmoother": "smoother_fit",
    "ExpectileSmoother": "smoother_fit",
    "QuantileRegression": "regression_fit",
    "KernelQuantile": "kernel_fit",
    "QAR": "autoregression_fit",
    "NonparametricQAR": "autoregression_fit",
    "ThresholdQAR": "threshold_fit",
    "CAViaR": "convex_caviar_fit",
    "ValueAtRisk": "value_at_risk_fit",
}


def _from_1(fit: Node) -> None:
    _name_kinds(fit)
    _supply(fit, _ABSENT_IN_1)


def _name_kinds(fit: Node) -> None:
    """Give a kind to the fit, and to each of its parts that had none in format 1."""
    model = fit.get("model")
    model_kind = str(model.get("$")) if isinstance(model, dict) else None
    if model_kind not in _FIT_KINDS_IN_1:
        raise misfit("a fit has no model")
    fit["$"] = "nonconvex_caviar_fit" if "recursions" in fit else _FIT_KINDS_IN_1[model_kind]
    if model_kind == "ThresholdQAR":
        fit.pop("parameters", None)  # always empty

    for name in ("data", "solution", "pooling", "loss"):
        if isinstance(fit.get(name), dict):
            fit[name]["$"] = name
    match fit:
        case {"solution": {"curves": [*curves]}}:
            fit["solution"]["curves"] = [{**curve, "$": "curve"} for curve in curves]
        case {"regression": dict(regression)}:
            _name_kinds(regression)


# By the version that each step starts from, in rising order.
_STEPS: dict[int, Callable[[Node], None]] = {1: _from_1}
