"""Writes arrays the way other programs do."""

from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import scipy.io


def save_arrays(kind, **arrays):
    """`kind` is mat5, mat73, h5 or npz. A dict becomes a struct."""
    path = Path("arrays." + ("mat" if kind.startswith("mat") else kind))
    if kind == "mat5":
        scipy.io.savemat(path, arrays)
    elif kind == "npz":
        np.savez(path, **arrays)
    else:
        with h5py.File(path, "w", userblock_size=512 if kind == "mat73" else 0) as file:
            _fill(file, arrays, reverse=kind == "mat73")
        if kind == "mat73":
            with path.open("r+b") as file:
                file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def _fill(group, arrays, reverse):
    for name, values in arrays.items():
        if isinstance(values, dict):
            _fill(group.create_group(name), values, reverse)
        else:
            group[name] = values.T if reverse else values


def save_zea(path, raw, positions_m, old=False, chunks=True, **scan):
    """`raw` is [frame, shot, sample, channel, part]. By default shot k is fired by element k."""
    track = "" if old else "tracks/track_0/"
    scan = {"tx_apodizations": np.eye(len(positions_m)), "sound_speed": 1540.0} | scan
    packing = hdf5plugin.Blosc("zstd", 2, hdf5plugin.Blosc.BITSHUFFLE)  # zea's, at less effort
    with h5py.File(path, "w") as file:
        chunks = (1, *raw.shape[1:]) if chunks is True else chunks
        file.create_dataset(f"{track}data/raw_data", data=raw, chunks=chunks, **packing)
        file["scan/probe_geometry" if old else "probe/probe_geometry"] = np.insert(
            positions_m, 1, 0, 1
        )
        for name, values in scan.items():
            file[f"{track}scan/{name}"] = values
    return Path(path)
