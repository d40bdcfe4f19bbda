"""The command line. It imports the numerical libraries only once a command needs them."""

import io
import sys
import warnings

import typer

from bayesvine.cli import analyses, questions

app = typer.Typer(
    help="Bayesian vine copulas: credible intervals for tail dependence, VaR and weights.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(analyses.demo)
app.command("inspect")(analyses.show)
app.command()(analyses.fit)
app.command()(analyses.report)
app.command()(analyses.update)
app.command()(analyses.backtest)
app.command()(questions.predict)
app.command()(questions.probability)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _escape_what_cannot_be_encoded() -> None:
    """Let any name be printed. Redirected output on Windows has only its code page's letters."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "replace":
        sys.stdout.reconfigure(errors="backslashreplace")


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status. Bad input gives a one-line error and 2."""
    if not (sys.argv[1:] if arguments is None else arguments):
        arguments = ["--help"]
    _escape_what_cannot_be_encoded()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:  # On Windows, Typer expands wildcards only if it reads the arguments itself.
            return app(arguments, prog_name="bayesvine", standalone_mode=False) or 0
        except (ValueError, OSError, ImportError) as error:
            _say("error", error)
        except MemoryError:
            _say("error", "memory ran out; use fewer rows, columns, --draws or --cores")
        except typer.TyperException as error:
            _say("error", f"{error.format_message()} (see bayesvine --help)")
    return 2
