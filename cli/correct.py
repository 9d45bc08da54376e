"""The command that prepares scans for imaging."""

import json
import signal
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

from ringtrue.cli import options, output
from ringtrue.cli.scan_options import ScanOptions, file_settings, reference_options, scan_options
from ringtrue.common.errors import InputError, OtherArrayError
from ringtrue.common.temperature import celsius

if TYPE_CHECKING:
    from ringtrue.calibration.correcting.responses import Responses
    from ringtrue.client import Client
    from ringtrue.config.settings import ScanFormat
    from ringtrue.pipeline.correction_batch import Outcome


@options.with_options(client=options.client, source=scan_options, own=reference_options)
def correct(
    client: "Client",
    source: ScanOptions,
    own: "ScanFormat | None",
    scan: Annotated[
        list[Path],
        Argument(metavar="SCAN", help="Scans of the calibrated array, with anything in it."),
    ],
    out: Annotated[
        list[Path],
        Option(
            metavar="FILE|FOLDER",
            help="The file to write: .mat for WaveformInversionUST, .hdf5 for zea, or .npy. Or a "
            "folder, which gets a file for each scan and each frame.",
        ),
    ],
    reference: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A calibration file, a stored run's reference.npz, or a water shot. Default: the "
            "daemon's current result.",
        ),
    ] = None,
    sound_speed: options.ReferenceSpeed = None,
    temperature: options.ReferenceTemperature = None,
    scan_temperature: Annotated[
        float | None,
        Option(
            metavar="C",
            parser=celsius,
            help="The temperature of the scan's water. It is needed only if no rays are clear.",
        ),
    ] = None,
    transmission: Annotated[
        bool, Option("--transmission", help="Flatten the beam too. Not for reflection images.")
    ] = False,
    file_format: Annotated[
        Literal["mat", "hdf5", "npy"] | None,
        Option("--format", help="Of the files in a folder. Default: mat."),
    ] = None,
    report: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write an HTML page with images from before and after."),
    ] = None,
    config: options.LimitsConfig = None,
    as_json: options.Json = False,
) -> None:
    """Correct scans for an imaging program.

    It writes a scan as identical elements with no delay would have recorded it, with the
    calibrated positions. The rays that miss the body give the scan's own sound speed, common delay,
    drive pulse and TGC. A scan of another array, or of another wiring, is refused.
    """
    from ringtrue.formats.export import check_output
    from ringtrue.pipeline import correction, correction_batch
    from ringtrue.pipeline.offline import responses_of_reference

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no draft is left behind
    others = [reference, config, *source.files]
    outs = output.distinct(out)
    folders = [each for each in outs if each.is_dir() or not each.suffix]
    for place in outs:
        if place in folders:
            correction_batch.prepare_folder(place, scan)
        elif len(scan) > 1 or (file_format is not None and not folders):
            raise InputError(
                f"{place} names one file; for several scans or --format, give a folder"
            )
        else:
            correction.check_corrected_output(place, [*scan, *others])
    if report is not None:
        check_output(report, (".html",), [*scan, *others])
    if reference is None and (sound_speed, temperature, own) != (None, None, None):
        raise InputError(
            "a sound speed, a temperature or a --reference- option needs --reference. For the "
            "scan's own water, give --scan-temperature"
        )
    form, layout = source.form(), source.layout()
    settings = file_settings(config, sound_speed, temperature, source)
    chosen = correction.CorrectionOptions(
        layout, source.nominal_unit, transmission, scan_temperature, settings.limits, bool(report)
    )
    with output.progress_bar() as show:
        if reference is None:
            responses = _from_the_daemon(client)
        else:
            responses = responses_of_reference(reference, scan, form, layout, settings, show, own)

        def outcomes_for(place: Path) -> Iterable["Outcome"]:
            if place in folders:
                suffix = f".{file_format or 'mat'}"
                return correction_batch.correct_into_folder(
                    scan, responses, place, suffix, form, chosen, others, show
                )
            try:
                facts, preview = correction.correct_scan_file(
                    scan[0], responses, place, form, chosen, show
                )
            except OtherArrayError as error:
                output.complain(str(error))
                raise Exit(output.REJECTED) from None
            return [correction_batch.Outcome(scan[0], None, place, facts, preview)]

        _tell((outcome for place in outs for outcome in outcomes_for(place)), report, as_json)


def _from_the_daemon(client: "Client") -> "Responses":
    from ringtrue.formats.responses_message import responses_in_message

    responses = responses_in_message(client.responses(with_reference=True))
    if (status := client.status()).current and status.current.later_run_failed:
        output.complain("the daemon's result may be stale: see `ringtrue status`")
    return responses


def _tell(outcomes: Iterable["Outcome"], report: Path | None, as_json: bool) -> None:
    """Prints each outcome as it comes. Bad input sets the exit code before a refusal does."""
    done = []
    for outcome in outcomes:
        _print(outcome, as_json)
        done.append(outcome)
    if report is not None:
        _write_report(report, done)
    errors = [outcome.error for outcome in done if outcome.error is not None]
    if errors:
        output.complain(f"{len(errors)} of {len(done)} were not corrected")
        all_refused = all(isinstance(error, OtherArrayError) for error in errors)
        raise Exit(output.REJECTED if all_refused else output.INPUT_ERROR)


def _print(outcome: "Outcome", as_json: bool) -> None:
    from ringtrue.pipeline.correction import summary_rows

    if outcome.facts is None:
        frame = "" if outcome.frame is None else f" (frame {outcome.frame})"
        output.complain(f"{outcome.error}{frame}")
        if as_json:
            failure = {
                "scan": outcome.scan.name,
                "frame": outcome.frame,
                "error": str(outcome.error),
            }
            print(json.dumps(failure), flush=True)
    elif as_json:
        print(json.dumps(outcome.facts | {"out": str(outcome.out)}), flush=True)
    else:
        output.say(f"Wrote {outcome.out}")
        output.print_table([["", *row] for row in summary_rows(outcome.facts)])


def _write_report(path: Path, outcomes: list["Outcome"]) -> None:
    from ringtrue.report.preview_page import ScanPart, scan_part, write_preview

    parts = [
        ScanPart(each.name, str(each.error))
        if each.facts is None or each.preview is None
        else scan_part(each.name, each.facts, each.preview)
        for each in outcomes
    ]
    write_preview(path, parts)
