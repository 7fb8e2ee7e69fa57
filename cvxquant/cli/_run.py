"""Run a command, and turn its errors and warnings into single lines."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from cvxquant.cli._arguments import UsageError, as_flag, parse
from cvxquant.cli._output import Outputs
from cvxquant.errors import InputError, SolveError
from cvxquant.files import OptionAdvice


def run(argv: Sequence[str]) -> int:
    """The exit status of the command that `argv` spells."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a column name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            arguments = parse(argv)
            outputs = Outputs(arguments)
            outputs.deliver(arguments.run(arguments))
    except UsageError as error:
        return _say(str(error), 2)
    except (InputError, SolveError) as error:
        return _say(_with_flags(error))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _say(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _say("out of memory")
    return 0


def _say(message: str, status: int = 1) -> int:
    print("cvxquant:", *message.split(), file=sys.stderr)
    return status


def _with_flags(message: Exception | str) -> str:
    """The text, naming flags where the library's names arguments."""
    text = message.args[0] if isinstance(message, Exception) and message.args else message
    if isinstance(text, OptionAdvice):
        return text.worded(as_flag)
    return str(message).replace("100 * np.log(prices).diff()", "--returns makes")


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _say(f"warning: {_with_flags(message)}")
