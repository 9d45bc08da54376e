"""The files of the zea library, which also converts Verasonics and us4us recordings."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.common.wording import shape_text
from ringtrue.config.settings import ScanFormat
from ringtrue.formats.containers.container import Container
from ringtrue.formats.scans.encoding import Transmits, decoded
from ringtrue.formats.scans.recording import Recording, check_samples

_WAVEFORMS = "data.raw_data"


def zea_tracks(container: Container) -> list[str]:
    """Newer files keep one such array in each track; older ones have one, at the top."""
    return [
        n for n, shape in container.shapes.items() if n.endswith(_WAVEFORMS) and len(shape) == 5
    ]


def read_zea(container: Container, form: ScanFormat) -> Recording:
    """Its sound speed is a beamformer's setting and no measurement, so it is never read."""
    path = container.path
    name = container.choose(zea_tracks(container), form.variable, "the waveforms", "--variable")
    frames, shots, samples, channels, parts = container.shapes[name]
    if parts not in (1, 2):
        raise InputError(f"{path}: {name} has {parts} values a sample, and not 1, or I and Q")
    check_samples(path, channels, samples)

    def scan(key: str, *shapes: tuple[int, ...]) -> Array | None:
        full = f"{name.removesuffix(_WAVEFORMS)}scan.{key}"
        if full not in container.shapes:
            return None
        if not any(_fits(container.shapes[full], shape) for shape in shapes):
            raise InputError(
                f"{path}: {key} is {shape_text(container.shapes[full])}, which does not suit "
                f"{shots} shots of {channels} channels and {samples} samples"
            )
        return container.read(full)

    def number(key: str) -> float | None:
        values = scan(key, (), (1,), (shots,))
        return None if values is None or not values.flat[0] > 0 else float(values.flat[0])

    rate_hz = form.sample_rate_hz or number("sampling_frequency")
    weights = scan("tx_apodizations", (shots, -1))
    if rate_hz is None or weights is None:
        lacking = "tx_apodizations" if rate_hz else "sampling_frequency; give --sample-rate"
        raise InputError(f"{path}: its scan has no {lacking}")
    starts_s = (
        scan("initial_times", (shots,)) if form.start_s is None else np.full(shots, form.start_s)
    )
    delays_s = scan("t0_delays", weights.shape)
    receivers = scan("rx_aperture_indices", (shots, channels))
    container.prepare_slices(name, (0, 1))

    def read(shot: int, frame: int) -> Array:
        whole = slice(None)
        values = container.read(
            name, (slice(frame, frame + 1), slice(shot, shot + 1), whole, whole, whole)
        )
        first, *second = values[0, 0].T
        return first + np.complex64(1j) * second[0] if second else np.ascontiguousarray(first)

    frequencies = ("demodulation_frequency", "center_frequency")[:: 1 if parts == 2 else -1]
    recording = Recording(
        name,
        (shots, channels, samples),
        read,
        np.array(1 / rate_hz),
        None if starts_s is None else starts_s.astype(float)[:, None],
        container,
        elements=weights.shape[1],
        receivers=receivers,
        centre_hz=number(frequencies[0]) or number(frequencies[1]),
        time_gain=scan("tgc_gain_curve", (samples,)),
        frames=frames,
    )
    delays_s = np.zeros(weights.shape) if delays_s is None else delays_s.astype(float)
    return decoded(path, recording, Transmits(weights.astype(float), delays_s, receivers))


def _fits(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    return len(shape) == len(wanted) and all(
        b in (a, -1) for a, b in zip(shape, wanted, strict=True)
    )
