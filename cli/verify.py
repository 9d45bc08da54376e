"""The command that says whether a calibration is still valid."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from ringtrue.cli import options, output
from ringtrue.cli.remote import following
from ringtrue.cli.scan_options import ScanOptions, file_settings, reference_options, scan_options
from ringtrue.common.errors import InputError

if TYPE_CHECKING:
    from ringtrue.client import Client
    from ringtrue.config.settings import ScanFormat


@options.with_options(client=options.client, source=scan_options, own=reference_options)
def verify(
    client: "Client",
    source: ScanOptions,
    own: "ScanFormat | None",
    scan: Annotated[
        Path | None,
        Argument(
            metavar="[SCAN]",
            help="A later scan, which may have a body in it. Default: ask the daemon.",
        ),
    ] = None,
    reference: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A calibration file, a stored run's reference.npz, or the water shot itself.",
        ),
    ] = None,
    sound_speed: options.ReferenceSpeed = None,
    temperature: options.ReferenceTemperature = None,
    config: options.LimitsConfig = None,
    operator: options.Operator = None,
    note: options.Note = None,
    unattended: options.Unattended = False,
    as_json: options.Json = False,
) -> None:
    """Check that a calibration is still valid.

    It names the elements that moved, and gives the water's present sound speed.

    Give a scan and its reference. Or give nothing, and the daemon checks its current result: from
    the file that it replays, or by firing a short plan.
    """
    if scan is not None and reference is not None:
        from ringtrue.pipeline.offline import verify_scan_file

        settings = file_settings(config, sound_speed, temperature, source)
        with output.progress_bar() as show:
            found = verify_scan_file(
                scan, reference, source.form(), source.layout(), settings, show, own
            )
    elif (
        any(each is not None for each in (scan, reference, sound_speed, temperature, config, own))
        or source.given
    ):
        raise InputError(
            "give both a scan and --reference to verify a file. To have the daemon verify its own "
            "result, give no file, temperature or sound speed"
        )
    else:
        run_id = client.verify(operator=operator, note=note, unattended=unattended)
        with following(client, run_id) as progress:
            found = client.verification(run_id, on_progress=progress)
    print(output.json_text(found) if as_json else found)
    if not found.holds:
        raise Exit(output.REJECTED)
