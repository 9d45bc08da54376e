"""The entry point: the list of commands, and errors turned into one line and an exit code."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from ringtrue.cli import (
    commission,
    correct,
    emulate,
    offline,
    plan,
    remote,
    rig,
    samples,
    service,
    stored,
    verify,
)
from ringtrue.cli.help_pages import CommandPage, FrontPage
from ringtrue.cli.output import FAILURE, INPUT_ERROR, complain

_UNIX_MODULES = ("fcntl", "grp", "pty", "resource", "termios")
_COMMANDS: tuple[Callable[..., None], ...] = (
    samples.samples,
    offline.solve,
    offline.calibrate,
    correct.correct,
    offline.pick,
    service.serve,
    remote.recalibrate,
    verify.verify,
    remote.status,
    remote.positions,
    remote.watch,
    remote.cancel,
    remote.trace,
    remote.confirm,
    remote.rollback,
    stored.history,
    stored.diff,
    stored.report,
    plan.plan,
    commission.commission,
    rig.check,
    rig.safe,
    emulate.emulate,
    service.keygen,
    service.schema,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ringtrue {version('ringtrue')}")
        raise typer.Exit


def _about(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Calibrate the element positions and delays of an ultrasound ring from a water shot.

    Exit codes: 0 accepted; 1 daemon or hardware failure; 2 bad usage or input; 3 rejected,
    awaiting confirmation, no longer valid, or a scan of another array to correct.
    """


def _app(arguments: list[str]) -> typer.Typer:
    """With only the command that is asked for, since typer builds every one that it is given."""
    app = typer.Typer(
        cls=FrontPage,
        callback=_about,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 80},
    )
    for command in [each for each in _COMMANDS if each.__name__ in arguments[:1]] or _COMMANDS:
        app.command(cls=CommandPage)(command)
    return app


def main() -> None:
    # The matrices here are too small for BLAS threads to repay their spinning, and a daemon must
    # leave the scanner its cores. This only works before numpy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # imports and figures make many objects, and little garbage
    atexit.register(gc.freeze)  # nor need they be searched for it on the way out
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        _app(sys.argv[1:])(prog_name="ringtrue")
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name in _UNIX_MODULES:
            complain("this command needs Linux, since it runs the daemon or drives instruments")
            sys.exit(FAILURE)
        code = _exit_code(error)
        if code is None:
            raise
        complain(_one_line(error))
        sys.exit(code)


def _exit_code(error: Exception) -> int | None:
    """None for an error that is a bug in ringtrue, and so deserves its traceback."""
    from pydantic import ValidationError

    from ringtrue.client import DaemonError, RefusedError
    from ringtrue.common.errors import InputError, StartupError

    refused_as_wrong = isinstance(error, RefusedError) and error.code == "bad_request"
    if isinstance(error, InputError | ValidationError) or refused_as_wrong:
        return INPUT_ERROR
    if isinstance(error, DaemonError | OSError | MemoryError):
        return FAILURE

    from ringtrue.drivers.scanner import HardwareError

    return FAILURE if isinstance(error, HardwareError | StartupError) else None


def _one_line(error: Exception) -> str:
    from pydantic import ValidationError

    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    return str(error) or "out of memory"
