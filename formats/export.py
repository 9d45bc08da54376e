"""Writes a result, given as its JSON object, in the shapes that tomography software takes."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ringtrue.calibration.basics.geometry import pair_distances
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.common.channels import live_channels
from ringtrue.common.errors import InputError
from ringtrue.config.settings import RESULT_SUFFIXES
from ringtrue.formats.calibration_file import calibration_arrays
from ringtrue.formats.files import writing_output
from ringtrue.formats.responses import responses_for_export

MATRIX_SUFFIXES = (".npy", ".csv", ".mat")
_UNSEEN_ERRORS = ("scale_sigma_ppm", "gradient_sigma_m")
_OVERALL = ("total_sigma_m", "layout_influence")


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


def write_result(path: Path, result: Mapping[str, Any], responses: Responses | None = None) -> None:
    """Only NPZ and MAT files have room for the responses, and serve as calibration files."""
    check_output(path, RESULT_SUFFIXES, [])
    suffix = path.suffix.lower()
    with writing_output(path) as draft:
        if suffix == ".json":
            draft.write_text(json.dumps(result, allow_nan=False) + "\n", encoding="utf-8")
        elif suffix == ".csv":
            _write_rows(draft, result)
        else:
            arrays = _arrays(result) | calibration_arrays(result, responses)
            _write_arrays(draft, arrays | (responses_for_export(responses) if responses else {}))


def write_completed_tof(path: Path, result: Mapping[str, Any]) -> None:
    """The (N, N) delay-free times through water, in seconds. It bears no verdict."""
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
    in_space_m = np.array(result["positions_xyz_m"] or result["positions_m"])
    return pair_distances(in_space_m) / result["sound_speed_m_s"]


def _in_layout_frame_m(result: Mapping[str, Any]) -> Array:
    """Rows of [x, y] where those two are the plane's own coordinates, and else of [x, y, z]."""
    own_m = np.array(result["positions_m"])
    in_space_m = np.array(result["positions_xyz_m"] or own_m)
    return own_m if np.array_equal(in_space_m[:, : own_m.shape[1]], own_m) else in_space_m


def _texts(result: Mapping[str, Any]) -> dict[str, list[str]]:
    columns = {name: result[f"element_{name}"] for name in ("label", "role", "module")}
    return {name: [each or "" for each in column] for name, column in columns.items() if column}


def _wiring(result: Mapping[str, Any]) -> dict[str, Array]:
    """Each element's sign, and the element whose cable it has; -1 for its own."""
    everyone = np.arange(len(result["positions_m"]))
    swapped_with = np.full(len(everyone), -1)
    for first, second in result["swapped_cables"]:
        swapped_with[[first, second]] = second, first
    polarity = np.where(np.isin(everyone, result["reversed_polarity"]), -1, 1)
    return {"polarity": polarity, "swapped_with": swapped_with}


def _channels(result: Mapping[str, Any]) -> dict[str, Array]:
    """For each side: a mask, and from waveforms a gain, a phase and a sign, which is 0 if dead."""
    columns, masks = {}, live_channels(result["element_status"], result["element_role"])
    for side, live in zip(("tx", "rx"), masks, strict=True):
        columns[f"{side}_live"] = np.array(live)
        for name in (f"{side}_gain", f"{side}_phase_rad"):
            if result[name] is not None:
                columns[name] = np.array(result[name], float)
        if (phase_rad := columns.get(f"{side}_phase_rad")) is not None:
            columns[f"{side}_polarity"] = np.nan_to_num(np.sign(np.cos(phase_rad))).astype(int)
        if result[name := f"{side}_channel_element"] is not None:
            columns[name] = np.array(result[name])
    return columns


def _poses(result: Mapping[str, Any]) -> dict[str, Array]:
    """A row for each module."""
    poses = result["modules"]
    keys = {"module": "name"} | {
        key: key for key in ("centre_m", "shift_m", "rotation_rad", "status")
    }
    return {
        f"module_{name}": np.array([pose[key] for pose in poses])
        for key, name in keys.items()
        if poses
    }


def _as_cell(text: str) -> str:
    """A spreadsheet would run a label that begins like a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else text


def _write_rows(path: Path, result: Mapping[str, Any]) -> None:
    per_element = ("position_sigma_m", "tx_delay_s", "rx_delay_s", "element_status")
    # Repeated in every row, so that a rejected result cannot pass for a good one.
    shared = ("accepted", "simulated", "sound_speed_m_s", "id", "schema")
    positions_m = _in_layout_frame_m(result)
    count = len(positions_m)
    columns: dict[str, Any] = {"element": range(count)}
    columns |= dict(zip(("x_m", "y_m", "z_m"), positions_m.T.tolist(), strict=False))
    columns |= {name: result[name] for name in per_element}
    columns |= {name: [result[name] + 0] * count for name in shared}
    if result["positions_xyz_m"]:
        columns["z_m"] = [row[2] for row in result["positions_xyz_m"]]
    columns |= _wiring(result) | {name: [result[name]] * count for name in _UNSEEN_ERRORS}
    columns |= {name: map(_as_cell, column) for name, column in _texts(result).items()}
    columns |= {name: (values + 0).tolist() for name, values in _channels(result).items()}
    columns |= {name: [result[name]] * count for name in _OVERALL}
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def _arrays(result: Mapping[str, Any]) -> dict[str, Any]:
    positions_m, tof_s = _in_layout_frame_m(result), _completed_tof_s(result)
    numeric = ("position_sigma_m", "tx_delay_s", "rx_delay_s", "sound_speed_m_s", "temperature_c")
    arrays = {
        **{name: result[name] for name in ("schema", "id", "created", "accepted", "simulated")},
        **{name: np.array(result[name], float) for name in numeric + _UNSEEN_ERRORS},
        **_wiring(result),
        **_channels(result),
        **_poses(result),
        **{
            name: np.array(result[name], float)
            for name in ("focus_sigma_m", "frequency_hz", *_OVERALL)
        },
        "index_base": 0,  # of the element numbers in these arrays, even in MATLAB
        "delay_instant": _delay_instant(result),
        "reversed_polarity": np.array(result["reversed_polarity"], int),
        "swapped_cables": np.array(result["swapped_cables"], int).reshape(-1, 2),
        **{f"element_{name}": np.array(column) for name, column in _texts(result).items()},
        "element_status": np.array(result["element_status"]),
        "reasons": np.array(result["reasons"], str),
        "warnings": np.array(result["warnings"], str),
        "positions_m": positions_m,
        "element_positions": positions_m,  # open-UST and ust-sart
        "sensor_mask": positions_m.T,  # k-Wave
        "coordinates": positions_m,  # Stride, once the corner of its grid is taken off
        "tof_s": tof_s,
        "tof_triangle_s": np.where(np.tri(len(tof_s), dtype=bool), np.nan, tof_s),
    }
    if len(result["positions_m"][0]) == 2:  # WaveformInversionUST works in the plane alone
        arrays["transducerPositionsXY"] = np.array(result["positions_m"]).T
    if result["positions_xyz_m"]:
        arrays["positions_xyz_m"] = np.array(result["positions_xyz_m"])
    return arrays


def _delay_instant(result: Mapping[str, Any]) -> str:
    if result["picker"] is None:
        return "whichever instant of the pulse the given times were picked at"
    if result["picker"] == "threshold":
        return "the pulse's crossing of the threshold"
    return (
        "the peak of the pulse's envelope, after a zero-phase band-pass filter and any compression"
    )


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
