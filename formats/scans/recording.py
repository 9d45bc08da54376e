"""What a file of waveforms says of itself, whatever its layout."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.containers.container import Container

CORRECTION_NAME = "ringtrue_correction"  # what marks a corrected scan
MAX_SAMPLES = 1_000_000
MAX_SHOT_SAMPLES = 100_000_000
_MIN_SAMPLES = 64


@dataclass(frozen=True)
class Recording:
    """S shots of R channels."""

    name: str
    shape: tuple[int, int, int]  # shots, channels, and samples at the shortest interval
    # (R, samples) of one shot and frame; complex for baseband. In a folder, lengths may differ.
    read: Callable[[int, int], Array]
    intervals_s: Array  # (S,), or one for all
    starts_s: Array | None  # (S, R), or whatever broadcasts to that; None if the file does not say
    container: Container | None = None
    elements: int | None = None
    transmitters: Array | None = None  # (S,) indices of elements
    transmitter_numbers: Array | None = None  # or the user's numbers for them
    receivers: Array | None = None  # (S, R) indices of elements
    centre_hz: float | None = None
    time_gain: Array | None = None
    temperatures_c: Array | None = None  # (S,)
    simulated: bool = False
    frames: int | None = None  # None if it has no such axis
    usual_frame: int = 0
    notes: list[str] = field(default_factory=list)


def check_samples(path: object, channels: int, samples: int) -> None:
    if not _MIN_SAMPLES <= samples <= min(MAX_SAMPLES, MAX_SHOT_SAMPLES // max(channels, 1)):
        raise InputError(
            f"{path}: traces of {samples} samples are outside the limits: {_MIN_SAMPLES} to "
            f"{MAX_SAMPLES:,} each, and {MAX_SHOT_SAMPLES:,} for one transmitter"
        )
