"""Writes a result, given as its JSON object, in the shapes that tomography software takes."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.files import writing_output

RESULT_SUFFIXES = (".json", ".csv", ".npz", ".mat")
MATRIX_SUFFIXES = (".npy", ".csv", ".mat")


def check_output(path: Path, suffixes: tuple[str, ...], inputs: list[Path | None]) -> None:
    """Refuse, before any work is done, a place that cannot or must not be written."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {', '.join(suffixes)}")
    if not path.absolute().parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    for source in inputs:
        if source is not None and source.resolve() == path.resolve():
            raise InputError(
                f"{path} is already an input or output of this command; choose another name"
            )


def write_result(path: Path, result: Mapping[str, Any]) -> None:
    check_output(path, RESULT_SUFFIXES, [])
    suffix = path.suffix.lower()
    with writing_output(path) as draft:
        if suffix == ".json":
            draft.write_text(json.dumps(result, allow_nan=False) + "\n", encoding="utf-8")
        elif suffix == ".csv":
            _write_rows(draft, result)
        else:
            _write_arrays(draft, _arrays(result))


def write_completed_tof(path: Path, result: Mapping[str, Any]) -> None:
    """The (N, N) delay-free times through water, in seconds."""
    check_output(path, MATRIX_SUFFIXES, [])
    tof_s, suffix = _completed_tof_s(result), path.suffix.lower()
    with writing_output(path) as draft:
        if suffix == ".csv":
            np.savetxt(draft, tof_s, fmt="%.12e", delimiter=",")
        elif suffix == ".npy":
            with draft.open("wb") as file:
                np.save(file, tof_s)
        else:
            _write_arrays(draft, {"tof_s": tof_s})


def _completed_tof_s(result: Mapping[str, Any]) -> Array:
    return pair_distances(np.array(result["positions_m"])) / result["sound_speed_m_s"]


def _write_rows(path: Path, result: Mapping[str, Any]) -> None:
    per_element = ("position_sigma_m", "tx_delay_s", "rx_delay_s", "element_status")
    # Repeated in every row, so that a rejected result cannot pass for a good one.
    shared = ("accepted", "simulated", "sound_speed_m_s", "id", "schema")
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["element", "x_m", "y_m", *per_element, *shared])
        for element, position_m in enumerate(result["positions_m"]):
            own = [result[name][element] for name in per_element]
            writer.writerow([element, *position_m, *own, *(result[name] + 0 for name in shared)])


def _arrays(result: Mapping[str, Any]) -> dict[str, Any]:
    positions_m, tof_s = np.array(result["positions_m"]), _completed_tof_s(result)
    numeric = ("position_sigma_m", "tx_delay_s", "rx_delay_s", "sound_speed_m_s", "temperature_c")
    return {
        **{name: result[name] for name in ("schema", "id", "created", "accepted", "simulated")},
        **{name: np.array(result[name], float) for name in numeric},
        "element_status": np.array(result["element_status"]),
        "reasons": np.array(result["reasons"], str),
        "positions_m": positions_m,
        "transducerPositionsXY": positions_m.T,  # WaveformInversionUST
        "element_positions": positions_m,  # open-UST and ust-sart
        "sensor_mask": positions_m.T,  # k-Wave
        "coordinates": positions_m,  # Stride
        "tof_s": tof_s,
        "tof_triangle_s": np.where(np.tri(len(tof_s), dtype=bool), np.nan, tof_s),  # ust-sart
    }


def _write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    with path.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **arrays)
            return
        import scipy.io

        # Lists of text become cell arrays, not blank-padded character matrices.
        texts = {
            k: v.astype(object)
            for k, v in arrays.items()
            if getattr(v, "dtype", np.dtype(float)).kind == "U"
        }
        scipy.io.savemat(file, arrays | texts, oned_as="column")
