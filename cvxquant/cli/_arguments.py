"""The commands' options, and their help."""

import argparse
import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import cvxquant as cq
from cvxquant.cli import _commands
from cvxquant.cli._models import MODELS, SHAPES
from cvxquant.evaluation import REFIT, START
from cvxquant.files import DATE_FREQUENCIES

_Add = Callable[..., argparse.Action]  # a parser's `add_argument`

_FAN = [0.05, 0.25, 0.5, 0.75, 0.95]
_NUMBERS = re.compile(r"[\d.,%e -]*(\d|inf)([\d.,%e -]|inf)*|,")
_NUMERIC_FLAGS = ("--levels", "--q", "--lam", "--sizes", "--bounds", "--bands")
_COVERAGE = 0.9
_SWITCHES = {
    ("dayfirst", True): "--dayfirst",
    ("dayfirst", False): "--monthfirst",
    ("date", False): "--no-date",
}


class UsageError(Exception):
    """The command line cannot be parsed."""


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The options, with the command's function as `run`."""
    parser = _Parser(
        prog="cvxquant",
        allow_abbrev=False,
        description="Quantiles and expectiles that move.",
        epilog="Try: cvxquant fit wti_returns --plot wti.png",
    )
    parser.add_argument("--version", action="version", version=cq.__version__)
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    for run, add_options, levels, rows in [
        (_commands.fit, _fit, _FAN, "observation"),
        (_commands.forecast, _forecast, _FAN, "step ahead"),
        (_commands.backtest, _backtest, [0.01, 0.05], "forecast observation"),
        (_commands.bench, _bench, [0.05], "solver, size and accuracy"),
    ]:
        command = commands.add_parser(
            run.__name__,
            help=run.__doc__,
            description=run.__doc__,
            allow_abbrev=False,
            usage="%(prog)s SOURCE [options]",
            prog=f"cvxquant {run.__name__}",
        )
        command.set_defaults(
            run=run, x=None, forecast=None, solver=None, expectiles=None, formula=None
        )
        _data(command)
        add_options(command, _model(command, levels))
        command.set_defaults(usual_levels=levels, new=None, save=None)
        _constraints(command)
        _outputs(command, rows)
        _file(command)
    return parser.parse_args(_numbers_joined(argv))


def as_flag(name: str, value: object) -> str:
    """A setting of `read_table` as it is typed here."""
    if isinstance(value, bool):
        return _SWITCHES[name, value]
    name = "column" if name == "columns" else name
    text = "..." if value is ... else shlex.quote(str(value))
    return f"--{name.replace('_', '-')}{'=' if str(value).startswith('-') else ' '}{text}"


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, *args: Any, **options: Any) -> tuple[Any, list[str]]:
        """argparse overlooks the file of new rows if it comes after an option."""
        arguments, rest = super().parse_known_args(*args, **options)
        is_file = len(rest) == 1 and (rest == ["-"] or not rest[0].startswith("-"))
        if is_file and arguments.run is _commands.forecast and arguments.new is None:
            arguments.new = rest.pop()
        return arguments, rest

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


def _data(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "source",
        metavar="SOURCE",
        help="a CSV, TSV, Excel, Parquet or Stata file, perhaps compressed; - for standard input; "
        "or bundled data: " + ", ".join(cq.datasets.describe().index),
    )
    add = command.add_argument
    add("--column", metavar="NAME", action="append", help="a column to model; repeat it for more")
    add("--returns", action="store_true", help="turn prices into log returns, in percent")


def _model(command: argparse.ArgumentParser, levels: list[float]) -> _Add:
    add = command.add_argument_group("model").add_argument
    shown = " ".join(map(str, levels))
    _add_list(add, "--levels", _level, default=levels, help=f"default: {shown}")
    _add_list(add, "--q", float, help="a smoother's q, or one per level; default: cross-validated")
    _add_list(add, "--lam", float, help="the trend filter's penalty; default: cross-validated")
    add("--lags", type=int, metavar="N", help="of an autoregression; default: 1")
    add(
        "--spec",
        metavar="NAME",
        type=lambda v: v.replace("-", "_"),
        help="of caviar; default: symmetric_absolute",
    )
    return add


def _one_model(add: _Add, *, covariate: bool, solver: bool) -> None:
    default = "random-walk, or spline with --x" if covariate else "random-walk"
    add("--model", metavar="NAME", type=_name, help=f"{', '.join(MODELS)}; default: {default}")
    add("--expectiles", action="store_true", default=None, help="smooth expectiles instead")
    if covariate:
        add("--x", metavar="NAME", help="a column to move along, instead of time")
    if solver:
        add("--solver", metavar="NAME", help="kfs or a cvxpy solver; default: auto")


def _formula(add: _Add) -> None:
    add("--formula", metavar="TEXT", help='in place of --model, such as "y ~ s(age) + C(sex)"')
    add("--no-pool", action="store_true", help="smooth each level of a formula alone")


def _saving(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("saving").add_argument
    add("--save", metavar="FILE", help="keep the fit, which forecast takes as its SOURCE")
    add("--overwrite", action="store_true", help="let --save replace a file")


def _constraints(command: argparse.ArgumentParser) -> None:
    about = "A shape holds for the whole curve, or for the TERM that it names; repeat it for more."
    add = command.add_argument_group("constraints", about).add_argument
    for shape in SHAPES:
        add(f"--{shape}", metavar="TERM", nargs="?", action="append")
    _add_list(add, "--bounds", float, metavar="END", help="the least and the most, such as 0 inf")


def _fit(command: argparse.ArgumentParser, add: _Add) -> None:
    _one_model(add, covariate=True, solver=True)
    _formula(add)
    add(
        "--bands",
        metavar="COVERAGE",
        nargs="?",
        type=_level,
        const=_COVERAGE,
        help=f"add confidence bands to the table and the figure; default: {_COVERAGE}",
    )
    _saving(command)
    add("--no-check", action="store_true", help="do not solve again by the other path")
    add("--check", action="store_true", help="do so even for a long pooled fit, which is slow")
    _workers(add)


def _forecast(command: argparse.ArgumentParser, add: _Add) -> None:
    _one_model(add, covariate=False, solver=True)
    _formula(add)
    _saving(command)
    command.add_argument("new", metavar="NEW", nargs="?", help="after a saved fit: its new rows")
    command.add_argument(
        "--horizon", type=_count, default=1, metavar="H", help="rows ahead; default: 1"
    )
    _workers(add)


def _backtest(command: argparse.ArgumentParser, add: _Add) -> None:
    names = f"one or several of {', '.join(MODELS)}; default: value-at-risk"
    _add_list(add, "--model", _name, metavar="NAME", help=names)
    add("--solver", metavar="NAME", help="kfs or a cvxpy solver; default: auto")
    add = command.add_argument_group("backtest").add_argument
    add("--forecast", metavar="NAME", help="a column of your own forecasts of one level, to test")
    add("--start", type=_start, help=f"a share of the rows, a count or a date; default: {START}")
    add("--window", type=_count, metavar="N", help="rows in each fit; default: all earlier rows")
    add("--refit", type=int, metavar="N", help=f"rows between fits, 0 for one; default: {REFIT}")
    add("--draws", type=_count, metavar="N", help="simulate the p-values, such as 999 times")
    _workers(add)


def _workers(add: _Add) -> None:
    add("--n-jobs", type=int, metavar="N", help="workers; -1 for one per core")


def _bench(command: argparse.ArgumentParser, add: _Add) -> None:
    _one_model(add, covariate=True, solver=False)
    add = command.add_argument_group("comparison").add_argument
    _add_list(add, "--solvers", str, metavar="NAME", help="default: kfs and all installed")
    tiers = "low, medium, high, default or verified; default: medium"
    _add_list(add, "--accuracy", str, metavar="NAME", help=tiers)
    _add_list(add, "--sizes", _count, metavar="N", help="numbers of leading rows; default: all")
    add("--time-limit", type=float, metavar="SECONDS", help="for one solve; default: 30")
    add("--repeats", type=_count, metavar="N", help="report the least of N times; default: 1")


def _outputs(command: argparse.ArgumentParser, rows: str) -> None:
    add = command.add_argument_group("outputs").add_argument
    add("--out", metavar="FILE", help=f"CSV with a row per {rows}; - for standard output")
    add("--plot", metavar="FILE", help="a figure: .png, .svg, .pdf ...")
    add("--html", metavar="FILE", help="the summary and the figure as one web page")


def _file(command: argparse.ArgumentParser) -> None:
    about = "All are detected. If a file is ambiguous, the error names the one to give."
    add = command.add_argument_group("reading a file", about).add_argument
    add("--date", metavar="NAME", help="the column of dates")
    add("--no-date", dest="date", action="store_const", const=False, help="use no column as dates")
    add("--dayfirst", action="store_const", const=True, help="01/02/2024 is in February")
    add("--monthfirst", dest="dayfirst", action="store_const", const=False, help="it is in January")
    add("--date-format", metavar="FORMAT", help="such as %%y%%m%%d")
    add("--decimal", metavar="MARK", help=". or ,")
    add("--missing", metavar="MARK", action="append", help="marks a missing value; repeatable")
    add("--header", metavar="LINE", type=int, help="the line of the names, from 1; 0 for none")
    add("--separator", metavar="CHAR", type=_separator, help="a character, or tab")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--member", metavar="NAME", help="of a zip or tar archive")
    add("--frequency", choices=DATE_FREQUENCIES, help="the rows to read, where several are stacked")
    add("--duplicates", choices=["first", "last"], help="which row of a repeated date to keep")


def _add_list(add: _Add, flag: str, item: Callable[[str], object], **rest: object) -> None:
    """An option whose values are divided by spaces or commas, and add up if it is repeated."""

    class Split(argparse.Action):
        def __call__(
            self,
            parser: argparse.ArgumentParser,
            namespace: argparse.Namespace,
            values: str | Sequence[str] | None,
            flag: str | None = None,
        ) -> None:
            earlier = getattr(namespace, self.dest)
            items = [] if earlier is self.default else earlier
            for word in " ".join(values or []).replace(",", " ").split() or [""]:
                try:
                    items.append(item(word))
                except argparse.ArgumentTypeError as error:
                    raise argparse.ArgumentError(self, str(error)) from error
                except ValueError as error:
                    raise argparse.ArgumentError(self, f"{word!r} is not a number") from error
            setattr(namespace, self.dest, items)

    add(flag, nargs="+", action=Split, **rest)


def _numbers_joined(argv: Sequence[str]) -> list[str]:
    """Each list of numbers tied to its flag, so that SOURCE may follow it."""
    words: list[str] = []
    for word in argv:
        flag = words[-1].partition("=")[0] if words else ""
        if flag in _NUMERIC_FLAGS and _NUMBERS.fullmatch(word):
            words[-1] += ("," if "=" in words[-1] else "=") + word
        else:
            words.append(word)
    return [f"{word}={_COVERAGE}" if word == "--bands" else word for word in words]


def _level(text: str) -> float:
    return float(text[:-1] + "e-2" if text.endswith("%") else text)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _name(text: str) -> str:
    if (name := text.lower().replace("_", "-")) not in MODELS:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(MODELS)}")
    return name


def _start(text: str) -> int | float | str:
    return (
        int(text) if text.isdecimal() else float(text) if re.fullmatch(r"0?\.\d+", text) else text
    )


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text
