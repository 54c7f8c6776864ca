"""The entry point: which command runs, and what becomes of errors, warnings and interruptions."""

import io
import os
import re
import sys
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Annotated

import typer

from simulator.cli.commands import COMMANDS
from simulator.cli.interruption import INTERRUPTED, Stopped, interruptible
from simulator.errors import ScenarioError, ScenarioWarning, WorkerError, printable, quote, suggest
from simulator.formats.gallery import examples
from simulator.version import __version__

FAILED, BAD_INPUT, CLOSED_PIPE = 1, 2, 141
_HELP = """Phasestamp: a deterministic simulator of chained quantum measurements.

\b
simulate FILE [--trials N] [--seed S] [--first N] [--set NAME=VALUE]... [--json]
              [--out FILE] [--events FILE] [--clicks FILE] [--report FILE.html]
              [--force] [--resume] [--engine events|compiled] [--workers N] [--scheduler ADDRESS]

FILE may also be the name of a bundled example. Try: simulate epr
"""

app = typer.Typer(
    help=_HELP,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(is_asked_for: bool) -> None:
    if is_asked_for:
        print(f"Phasestamp {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def _ending_quietly(command: Callable[..., None]) -> Callable[..., None]:
    """Typer would answer a closed pipe with status 1, which here means a failure."""

    @wraps(command)
    def guarded(**options: object) -> None:
        try:
            command(**options)
        except BrokenPipeError:
            raise typer.Exit(_abandon_output(CLOSED_PIPE)) from None

    return guarded


for _command in COMMANDS.values():
    app.command()(_ending_quietly(_command))


def main(arguments: list[str] | None = None) -> None:
    words = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", ScenarioWarning)
        sys.exit(_status(words))


def _status(words: list[str]) -> int:
    can_resume = any(word.lower().endswith(".parquet") for word in words[1:])
    advice = " Finished parts are whole, and the same command with --resume goes on from them." if can_resume else ""
    try:
        try:
            with interruptible(f"Interrupted.{advice}"):
                app(_with_command(words), prog_name="simulate")
        finally:
            sys.stdout.flush()
    except ScenarioError as error:
        return _complain(str(error), BAD_INPUT)
    except Stopped:
        return 0 if words[:1] == ["live"] else _complain(f"Interrupted.{advice}", INTERRUPTED)
    except BrokenPipeError:
        return _abandon_output(CLOSED_PIPE)
    except OSError as error:
        _abandon_output(FAILED)
        return _complain(f"{error.filename or 'standard output'}: {error.strerror or error}.{advice}", FAILED)
    except (MemoryError, WorkerError) as error:
        return _complain(f"The run failed: {str(error) or 'out of memory'}.{advice}", FAILED)
    return 0


def _with_command(words: list[str]) -> list[str]:
    if not words or words[0] in (*COMMANDS, "-h", "--help", "--version"):
        return words
    first = words[0]
    if re.fullmatch(r"[^\W\d][\w-]*", first) and not os.path.exists(first) and first not in examples():
        advice = suggest(first, [*COMMANDS, *examples()])
        raise ScenarioError(f"{quote(first)} is neither a file, a command nor an example. {advice}")
    return ["run", *words]


def _abandon_output(status: int) -> int:
    """Python would try once more to flush it on the way out, and print a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return status


def _complain(message: str, status: int) -> int:
    print(printable(message), file=sys.stderr)
    return status


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _complain(f"warning: {message}", 0)
