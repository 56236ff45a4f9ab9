"""The `misnash` command: its subcommands, and how their failures reach the user."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from misnash_pyomo import __version__
from misnash_pyomo.cli import (
    calibrate,
    compare,
    explain,
    export,
    fit,
    generate,
    import_case,
    learn,
    live,
    solve,
    solvers,
)
from misnash_pyomo.cli.console import WARNINGS, print_note, print_text, print_warning
from misnash_pyomo.support.errors import InputError, MisnashWarning, NotSolvedError

_NOT_SOLVED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


class _Commands(TyperGroup):
    def make_context(self, *args: Any, **kwargs: Any) -> Any:
        with _plain_failures():
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: Any) -> Any:
        with _plain_failures(), warnings.catch_warnings():
            warnings.simplefilter("default", MisnashWarning)
            warnings.showwarning = print_warning
            WARNINGS.clear()
            return super().invoke(ctx)


@contextmanager
def _plain_failures() -> Iterator[None]:
    """Turn what a command raises into a message and an exit status."""
    try:
        yield
    except NotSolvedError as error:
        _stop(str(error), _NOT_SOLVED)
    except MemoryError:
        _stop("Error: this needs more memory than the machine gives.", _NOT_SOLVED)
    except InputError as error:
        _stop(f"Error: {error}", _BAD_INPUT)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _stop(f"Error: {place}{error.strerror or error}.", _BAD_INPUT)
    except KeyboardInterrupt:
        _stop("Interrupted.", _INTERRUPTED)


def _stop(message: str, status: int) -> NoReturn:
    print_note(message)
    raise typer.Exit(status)


# Plain help, since loading Rich to draw it would take longer than all the rest.
app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(invoke_without_command=True, no_args_is_help=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
    component: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", envvar="MISNASH_COMPONENTS", help="Run a script that adds market rules."
        ),
    ] = None,
) -> None:
    """Solve networked Cournot markets and complementarity problems, and learn their demand.

    Exit status: 0 done, 1 not solved, 2 bad input or usage.
    """
    if version:
        print_text(f"misnash {__version__}")
        raise typer.Exit
    for file in component or ():
        from misnash_pyomo.markets.components.registry import load_components

        load_components(file)


app.command("solve")(solve.command)
app.command("explain")(explain.command)
app.command("compare", cls=compare.Command)(compare.command)
app.command("calibrate")(calibrate.command)
app.command("learn")(learn.command)
app.add_typer(live.app, name="live")
app.command("fit")(fit.command)
app.command("export")(export.command)
app.command("generate")(generate.command)
app.command("import")(import_case.command)
app.command("solvers")(solvers.command)


def main() -> None:
    app(prog_name="misnash")
