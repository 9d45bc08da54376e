"""Writes a corrected scan one shot at a time: for WaveformInversionUST, for zea, or as NPY."""

import json
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.formats.files import writing_output
from ringtrue.formats.scans.cube import SCAN_SCHEMA
from ringtrue.formats.scans.recording import CORRECTION_NAME
from ringtrue.formats.stored_layout import layout_arrays

CORRECTED_SUFFIXES = (".mat", ".hdf5", ".h5", ".npy")
CORRECTION_SCHEMA = 1
_ZEA_VERSION = "0.1.8"  # whose layout this follows
AddShot = Callable[[int, Array], None]  # a transmitter, and the (N, samples) traces of all elements


@dataclass(frozen=True)
class CorrectedHeader:
    layout: Layout  # with the calibrated positions, and the roles that the scan has
    transmitters: list[int]  # ascending
    start_s: float
    interval_s: float
    samples: int
    centre_hz: float
    speed_m_s: float  # of the scan's own water
    time_gain: Array | None  # that is still in the traces
    provenance: dict[str, Any]
    # These three are complete only when the last shot has been added, and are written last.
    live: Array  # (2, N)
    clipped: Array  # (N, N)
    notes: list[str]

    @property
    def positions_m(self) -> Array:
        assert self.layout.positions_m is not None
        return self.layout.positions_m

    def facts(self) -> dict[str, Any]:
        return {
            "schema": CORRECTION_SCHEMA,
            **self.provenance,
            "sound_speed_m_s": self.speed_m_s,
            "clipped_traces": int(self.clipped.sum()),
            "notes": self.notes,
            "sample_rate_hz": 1 / self.interval_s,
            "start_s": self.start_s,
            "positions_m": self.positions_m.tolist(),
            "tx_live": self.live[0].tolist(),
            "rx_live": self.live[1].tolist(),
        }

    def facts_and_clipping(self) -> dict[str, Any]:
        """For the formats that have no place for a mask."""
        return self.facts() | {"clipped_pairs": np.argwhere(self.clipped).tolist()}


def sidecar_of(path: Path) -> Path | None:
    """An NPY file holds one array, so the rest goes beside it."""
    return path.with_name(f"{path.name}.json") if path.suffix.lower() == ".npy" else None


@contextmanager
def writing_corrected(path: Path, header: CorrectedHeader) -> Iterator[AddShot]:
    """Add the shots in ascending order. The file appears whole or not at all."""
    writer = {".mat": _for_matlab, ".npy": _as_npy}.get(path.suffix.lower(), _for_zea)
    with writing_output(path) as draft:
        with writer(draft, header) as add:
            yield add
        # The sidecar lands first, so that no array is ever seen without it.
        if (sidecar := sidecar_of(path)) is not None:
            sides = {
                "transmitters": header.transmitters,
                "receivers": np.flatnonzero(header.layout.listens).tolist(),
            }
            with writing_output(sidecar) as text:
                text.write_text(json.dumps(header.facts_and_clipping() | sides) + "\n", "utf-8")


@contextmanager
def _for_matlab(path: Path, header: CorrectedHeader) -> Iterator[AddShot]:
    from ringtrue.formats.scans.hdf5_output import Hdf5Output

    layout, shot_shape = header.layout, (len(header.layout), header.samples)
    with closing(Hdf5Output(path, matlab=True)) as output:
        rows = {
            "scan_schema": [SCAN_SCHEMA],
            "simulated": [header.provenance["simulated"]],
            "time": header.start_s + header.interval_s * np.arange(header.samples),
            "sound_speed_m_s": [header.speed_m_s],
            "transmission_fan_deg": header.provenance["transmission_fan_deg"],
            "time_gain": header.time_gain,
        }
        for name, values in rows.items():
            if values is not None:
                output.put(name, np.array(values, float).reshape(-1, 1))
        for name, text in layout_arrays(layout).items():
            output.put(name, text[:, None])
        output.put("positions_m", header.positions_m.T)
        if layout.dimensions == 2:
            output.put("transducerPositionsXY", layout.nominal_m)
        traces = output.put(
            "full_dataset", shape=(len(layout), *shot_shape), dtype="f4", chunks=(1, *shot_shape)
        )

        def add(transmitter: int, shot: Array) -> None:
            traces[transmitter] = shot
            output.check()

        yield add
        output.put_mask("tx_live", header.live[0, :, None])
        output.put_mask("rx_live", header.live[1, :, None])
        output.put_mask("clipped", header.clipped)
        facts = json.dumps(header.facts()).encode()
        output.put(CORRECTION_NAME, np.frombuffer(facts, np.uint8)[:, None])


@contextmanager
def _for_zea(path: Path, header: CorrectedHeader) -> Iterator[AddShot]:
    from ringtrue.formats.scans.hdf5_output import Hdf5Output

    positions_m = header.positions_m
    shots = len(header.transmitters)
    count = len(header.layout)
    if positions_m.shape[1] == 2:  # zea images in the x-z plane
        positions_m = np.insert(positions_m, 1, 0, axis=1)
    scan = {
        "center_frequency": header.centre_hz,
        "demodulation_frequency": header.centre_hz,
        "sampling_frequency": 1 / header.interval_s,
        "sound_speed": header.speed_m_s,
        "initial_times": np.full(shots, header.start_s),
        "t0_delays": np.zeros((shots, count)),
        "tx_apodizations": np.arange(count) == np.array(header.transmitters)[:, None],
        "transmit_origins": positions_m[header.transmitters],
        "focus_distances": np.zeros(shots),
        "polar_angles": np.zeros(shots),
        # zea times a pulse by this waveform's peak, and without one by a cycle after the start.
        "waveforms_two_way": np.tile(_half_pulse(header.centre_hz), (shots, 1)),
        "tgc_gain_curve": header.time_gain,
    }
    with closing(Hdf5Output(path, matlab=False)) as output:
        output.file.attrs["zea_version"] = _ZEA_VERSION
        for group in ("metadata", "metrics"):
            output.file.create_group(group)
        output.put("probe/probe_geometry", positions_m.astype("f4"))
        output.put("probe/name", np.array("corrected by ringtrue", object))
        output.put("tracks/track_0/transmit_only", np.array(False))
        for name, values in scan.items():
            if values is not None:
                output.put(f"tracks/track_0/scan/{name}", np.array(values, "f4"))
        shape = (header.samples, count, 1)
        traces = output.put(
            "tracks/track_0/data/raw_data",
            shape=(1, shots, *shape),
            dtype="f4",
            chunks=(1, 1, *shape),
        )

        def add(transmitter: int, shot: Array) -> None:
            traces[0, header.transmitters.index(transmitter)] = shot.T[:, :, None]
            output.check()

        yield add
        output.file.attrs[CORRECTION_NAME] = json.dumps(header.facts_and_clipping())


def _half_pulse(centre_hz: float) -> Array:
    """A zero-phase pulse from its peak on, at the 250 MHz of zea's waveforms."""
    cycles = centre_hz / 250e6 * np.arange(max(int(4 * 250e6 / centre_hz), 64))
    return np.exp(-2 * cycles) * np.cos(2 * np.pi * cycles)


@contextmanager
def _as_npy(path: Path, header: CorrectedHeader) -> Iterator[AddShot]:
    """[transmitter, receiver, sample], of the elements that have each role."""
    listens = header.layout.listens
    shape = (len(header.transmitters), int(listens.sum()), header.samples)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": shape}
        )

        def add(_: int, shot: Array) -> None:
            file.write(np.ascontiguousarray(shot if listens.all() else shot[listens], "<f4").data)

        yield add
        file.write(CORRECTION_NAME.encode())  # numpy reads no further than the array
