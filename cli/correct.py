"""The command that prepares a scan for imaging."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ringtrue.cli import options, output
from ringtrue.cli.scan_options import ScanOptions, file_settings, reference_options, scan_options
from ringtrue.common.errors import InputError

if TYPE_CHECKING:
    from ringtrue.client import Client
    from ringtrue.config.settings import ScanFormat


@options.with_options(client=options.client, source=scan_options, own=reference_options)
def correct(
    client: "Client",
    source: ScanOptions,
    own: "ScanFormat | None",
    scan: Annotated[
        Path, Argument(metavar="SCAN", help="A scan of the calibrated array, with anything in it.")
    ],
    out: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="The file to write: .mat for WaveformInversionUST, .hdf5 for zea, or .npy.",
        ),
    ],
    reference: Annotated[
        Path | None,
        Option(
            metavar="WATER_SCAN",
            help="A water shot, or a stored run's reference.npz. Default: the daemon's current "
            "result.",
        ),
    ] = None,
    sound_speed: options.ReferenceSpeed = None,
    temperature: options.Temperature = None,
    transmission: Annotated[
        bool, Option("--transmission", help="Flatten the beam too. Not for reflection images.")
    ] = False,
    config: options.LimitsConfig = None,
    as_json: options.Json = False,
) -> None:
    """Correct a scan for an imaging program.

    It writes the scan as identical elements with no delay would have recorded it, with the
    calibrated positions. Each pulse has zero phase, and peaks at its path's length over the sound
    speed.
    """
    from ringtrue.formats.responses import responses_in_message
    from ringtrue.pipeline.correction import check_corrected_output, correct_scan_file
    from ringtrue.pipeline.offline import responses_of_reference

    check_corrected_output(out, [scan, reference, config, *source.files])
    form, layout = source.form(), source.layout()
    with output.progress_bar() as show:
        if reference is not None:
            settings = file_settings(config, sound_speed, temperature, source)
            responses = responses_of_reference(reference, form, layout, settings, show, own)
        elif (sound_speed, temperature, own) != (None, None, None):
            raise InputError(
                "a sound speed, a temperature or a --reference- option needs --reference"
            )
        else:
            responses = responses_in_message(client.responses())
            if (status := client.status()).current and status.current.later_run_failed:
                output.complain("the daemon's result may be stale: see `ringtrue status`")
        facts = correct_scan_file(
            scan, responses, out, form, layout, transmission, source.nominal_unit, show
        )
    if as_json:
        print(json.dumps(facts))
        return
    output.say(f"Wrote {out}")
    rows = [["", "corrected by", facts["calibration"]]]
    output.print_table(rows + [["", "note", note] for note in facts["notes"]])
