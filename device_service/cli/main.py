"""The entry point: finds the command, and turns refusals into one line and exit status 2."""

import errno
import os
import sys
from importlib import import_module
from importlib.metadata import version

import typer

from protocols.terms import WavefiveError

COMMANDS = {
    "serve": "serve",
    "protocols": "list_protocols",
    "run": "run",
    "analyze": "analyze",
    "patients": "patients",
    "export": "export",
    "study": "study",
    "setup": "setup",
    "calibrate": "calibrate",
    "doctor": "doctor",
    "virtual-patient": "virtual_patient",
    "operators": "operators",
    "audit": "audit",
    "clock": "clock",
    "backup": "backup",
    "restore": "backup",
}
"""Each command's module in this package. A module has `register(app)`."""

_REMEDIES: dict[int | None, str] = {
    errno.ENOSPC: "Free some space, or use another disk",
    errno.EFBIG: "A FAT stick takes no file over 4 GB; use an exFAT one",
}


def build_app(arguments: list[str]) -> typer.Typer:
    """The command line. Only the command that was asked for is imported, for a quick start."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)

    @app.callback()
    def wavefive() -> None:
        """An objective hearing screener for babies and children."""

    asked = [COMMANDS[name] for name in arguments[:1] if name in COMMANDS]
    for module in asked or dict.fromkeys(COMMANDS.values()):
        import_module(f"device_service.cli.{module}").register(app)
    return app


def run_command(arguments: list[str]) -> int:
    """Run one command line and return its exit status."""
    if arguments == ["--version"]:
        print(f"wavefive {version('wavefive')}")
        return 0
    try:
        status = build_app(arguments)(arguments, prog_name="wavefive", standalone_mode=False)
    except WavefiveError as error:
        return _refuse(str(error))
    except BrokenPipeError:
        return 0
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        remedy = _REMEDIES.get(error.errno, "Check the path and its permissions")
        return _refuse(f"{where}{error.strerror or error}. {remedy}.")
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except Exception as error:
        if hasattr(error, "format_message"):  # The parser's own refusals.
            return _refuse(f"{error.format_message()} See `wavefive --help`.") if arguments else 2
        if os.environ.get("WAVEFIVE_DEBUG"):
            raise
        _refuse(f"internal error ({type(error).__name__}: {error}). Set WAVEFIVE_DEBUG=1 for more.")
        return 70
    return status if isinstance(status, int) else 0


def _refuse(message: str) -> int:
    print("wavefive:", " ".join(message.split()), file=sys.stderr)
    return 2


def main() -> None:
    sys.exit(run_command(sys.argv[1:]))
