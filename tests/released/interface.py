"""The public interface as plain data, and the ways in which a later one can break it.

A description maps each public name to its facts: `arguments` if it can be called, the public
classes that it `is`, and for a command-line flag the values that it `takes` and its `choices`.
"""

import argparse
import importlib
import inspect
import re
from unittest import mock

import numpy as np

import cvxquant as cq
from cvxquant.cli import main
from tests.released import fits, fits_of_terms

MODULES = ["cvxquant", *(f"cvxquant.{m}" for m in ("datasets", "errors", "simulate", "sklearn"))]
# Only cvxquant makes these, from private parts, so their constructors are not public.
MADE_INSIDE = {"Fit", "Fits", "Program", "StandardForm", "Backtest", "Predictive", "Simulation"}
MADE_INSIDE |= {"AuxiliaryProcess", "Sweep"}
OPERATORS = ["__add__", "__bool__", "__call__", "__getitem__", "__iter__", "__len__", "_repr_html_"]


def describe(released=None):
    """The installed cvxquant's interface; given `released`, only the members that it names."""
    names = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(importlib.import_module, MODULES)
        for name in module.__all__
    }
    classes = {name: each for name, each in names.items() if inspect.isclass(each)}
    found = {"cvxquant.__version__": {}} if hasattr(cq, "__version__") else {}
    for name, each in names.items():
        found[name] = _facts(each, classes)
        if inspect.isclass(each):
            found |= _methods(name, each)
    for name, each in instances().items():
        found[name] = {"is": _bases(type(each), classes)}
        found |= members(name, each, released)
    found |= {f"dataset {name}": {} for name in cq.datasets.describe().index}
    return found | command_line(_parser())


def breaks(released, current):
    """A sentence for each way in which a program written against `released` could now fail."""
    return [
        f"{name} {fault}"
        for name, old in released.items()
        for fault in (_faults(old, current[name]) if name in current else ["is gone"])
    ]


def arguments(function):
    """Each argument's name, kind and default, which is None if it has none."""
    return [
        [each.name, each.kind.name.lower(), _default(each.default)]
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]


def members(name, instance, released=None):
    """The members that an object really has, be they attributes, properties or methods."""
    public = {each for each in dir(instance) if each[0] != "_" or each in OPERATORS}
    if released is not None:
        public = {key.rpartition(".")[2] for key in released if key.rpartition(".")[0] == name}
    found = {}
    for member in sorted(public - _foreign(type(instance), released)):
        try:
            value = getattr(instance, member)
        except (AttributeError, cq.InputError):
            continue
        is_method = inspect.ismethod(value) or inspect.isfunction(value)
        found[f"{name}.{member}"] = {"arguments": arguments(value)} if is_method else {}
    return found


def command_line(parser):
    """Every command, and its flags."""
    found = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                found |= {command.prog: {}} | command_line(command)
            continue
        facts = {"takes": action.nargs, "default": _default(action.default)}
        if action.dest in ("model", "accuracy"):  # these check their values themselves
            facts["choices"] = re.findall(r"[\w-]+", action.help.split(";")[0].split(" of ")[-1])
            facts["choices"] = [each for each in facts["choices"] if each != "or"]
        elif action.choices:
            facts["choices"] = list(action.choices)
        found |= {f"{parser.prog} {flag}": facts for flag in action.option_strings or [action.dest]}
    return found


def instances():
    """An object of every kind that a user can be handed."""
    y, x, levels = fits.Y, fits.X, fits.LEVELS
    made = {}
    for name, (model, data) in fits.ONE_OF_EACH.items():
        made |= {f"{name} model": model, f"{name} fit": model.fit(*data)}
        if name != "ValueAtRisk":
            made[f"{name} program"] = model.program(*data)
    smoother, qar = made["QuantileSmoother fit"], made["QAR fit"]
    terms = [cq.AR1(), cq.LocalLinearTrend(), cq.RandomWalk(), cq.Seasonal(4), cq.Spline()]
    terms += [cq.TrendFilter(), cq.StateSpace([1], [[1]], [[1]]), cq.Grid([1, 2])]
    terms += [cq.Bounds(0, 1), cq.CoefBounds({"a": (0, 1)}), cq.Concave(), cq.Convex()]
    terms += [cq.Decreasing(), cq.Increasing(), cq.MinGap(1), cq.NonCrossingBox()]
    terms += [cq.PassThrough([0], [0]), cq.Periodic(), cq.SlopeBounds(0, 1), cq.Symmetric()]
    terms += [cq.Soft(cq.Increasing(), 1.0), cq.RandomWalk() + cq.Seasonal(4)]
    made |= {f"a {type(each).__name__}": each for each in terms[:-1]}
    regression = cq.QuantileRegression(levels)
    made |= fits_of_terms.instances()
    return made | {
        "a sum of penalties": terms[-1],
        "a trend filter's fit": cq.QuantileSmoother(0.5, cq.TrendFilter(3)).fit(y, exog=fits.EXOG),
        "a summary": smoother.summary(),
        "a Report": smoother.report,
        "a CrossCheck": smoother.cross_check(),
        "a StandardForm": made["QuantileSmoother program"].standard_form(),
        "a Predictive": qar.predictive(2, paths=100),
        "a SlopeTest": qar.slope_test(),
        "an AuxiliaryProcess": made["ThresholdQAR fit"].auxiliary(levels[1]),
        "a Backtest": cq.backtest(y, np.quantile(y, 0.2), 0.2),
        "a Statistic": cq.diebold_mariano(y, 0.0, 1.0, 0.5),
        "a Fits": cq.fit_many(smoother.model, y.to_frame(), n_jobs=1),
        "a Simulation": cq.simulate.random_walk(20, seed=0),
        "a Regressor": cq.sklearn.Regressor(regression).fit(x.to_frame(), y),
        "an InfeasibleError": cq.InfeasibleError(),
    }


def _faults(old, new):
    yield from (f"is no longer a {each}" for each in old.get("is", ()) if each not in new["is"])
    yield from (
        f"has lost the choice {each}"
        for each in old.get("choices", ())
        if each not in new.get("choices", ())
    )
    if "takes" in old:
        widened = old["takes"] is None and new["takes"] in ("?", "+", "*")
        if new["takes"] != old["takes"] and not widened:
            yield "takes another number of values"
        if new["default"] != old["default"]:
            yield f"has the default {new['default']}, not {old['default']}"
    if "arguments" in old and "arguments" in new:
        yield from _argument_faults(old["arguments"], new["arguments"])
    elif "arguments" in old:
        yield "can no longer be called"
    elif "arguments" in new and not old:
        yield "must now be called"


def _argument_faults(old, new):
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("var_"):
            if kind not in [each[1] for each in new]:
                yield f"has lost *{name}"
        elif name not in now:
            yield f"has lost the argument {name}"
        elif kind != "keyword_only" and now[name][:2] != (place, kind):
            yield f"has moved the argument {name}"
        elif default is not None and now[name][2] != default:
            yield f"has the default {name}={now[name][2]}, not {default}"
    for name, kind, default in new:
        if default is None and not kind.startswith("var_") and name not in [a[0] for a in old]:
            yield f"needs the new argument {name}"


def _facts(value, classes):
    if not inspect.isclass(value):
        return {"arguments": arguments(value)} if callable(value) else {}
    facts = {"is": _bases(value, classes)}
    hidden = any(base.rpartition(".")[2] in MADE_INSIDE for base in facts["is"])
    if not (hidden or value is cq.Penalty or issubclass(value, BaseException)):
        facts["arguments"] = arguments(value)
    return facts


def _bases(kind, classes):
    standard = {
        each.__name__: each for each in (ValueError, RuntimeError, MemoryError, UserWarning)
    }
    return [name for name, each in (classes | standard).items() if issubclass(kind, each)]


def _methods(name, kind):
    return {
        f"{name}.{member}": {"arguments": arguments(value)}
        for member, value in inspect.getmembers(kind, inspect.isfunction)
        if member[0] != "_" and member not in _foreign(kind)
    }


def _foreign(kind, released=None):
    """The members that another library defines, which its next version may change."""
    if released is not None:
        return set()
    owners = {member: base for base in reversed(kind.__mro__) for member in vars(base)}
    ours = {member for member, base in owners.items() if base.__module__.startswith("cvxquant")}
    return owners.keys() - ours | {each for each in ours if each.endswith("_request")}


def _default(value):
    if value is inspect.Parameter.empty:
        return None
    return type(value).__name__ if isinstance(value, cq.Penalty) else repr(value)


def _parser():
    """The parser that the `cvxquant` command builds."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        try:
            main(["fit"])
        except SystemExit:
            return parse.call_args.args[0]
