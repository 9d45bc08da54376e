"""Verasonics workspaces, as VSX leaves them, made with no ringtrue code."""

from pathlib import Path

import h5py
import numpy as np
import scipy.io

from tests.support.files import save_arrays

# Of a record at twelve samples a cycle, the ones that each mode keeps out of every 24.
_KEPT = {
    "NS200BW": range(0, 24, 3),
    "custom": range(0, 24, 2),
    "BS100BW": (0, 3, 12, 15),
    "BS50BW": (0, 3),
}
_SAMPLES_A_CYCLE = {"NS200BW": 4, "custom": 6, "BS100BW": 2, "BS50BW": 1, "BS67BW": 4 / 3}
MODES = tuple(_SAMPLES_A_CYCLE)
_TRANSDUCER_MHZ = 0.9  # it need not be the frequency of the demodulation


def narrow_band(scan, samples_a_cycle, bandwidth, frequency_hz=1e6):
    """(traces, time_s) at twelve samples a cycle, behind the scanner's input filter."""
    spectra = np.fft.rfft(scan.traces.astype(np.float32))
    samples, interval_s = scan.traces.shape[2], scan.time_s[1] - scan.time_s[0]
    off = np.abs(np.fft.rfftfreq(samples, interval_s) / frequency_hz - 1) / (bandwidth / 2)
    spectra *= np.cos(np.pi / 2 * np.clip(2 * off - 1, 0, 1)).astype(np.float32) ** 2
    count = round(samples * 12 / samples_a_cycle)
    return np.fft.irfft(spectra, count), scan.time_s[0] + interval_s * samples / count * np.arange(
        count
    )


def workspace(traces, start_s, positions_m, mode="NS200BW", channels=None, weights=None, seed=0):
    """From [transmitter, receiver, sample] at 12 MHz. Fewer channels mean a multiplexer."""
    random, count = np.random.default_rng(seed), len(traces)
    channels = channels or count
    index = np.arange(traces.shape[2] // 72 * 72)
    kept = index[::9] if mode == "BS67BW" else index[np.isin(index % 24, _KEPT[mode])]
    traces = traces[:, :, kept]
    weights = np.eye(count)[random.permutation(count)] if weights is None else weights
    scale = 12_000 / np.abs(traces).max() / np.abs(weights).sum(1).max()

    trans = {"frequency": _TRANSDUCER_MHZ, "numelements": count, "units": "mm"}
    trans["ElementPos"] = np.insert(1e3 * positions_m, [1, 2, 2], 0, axis=1)
    if channels == count:
        table = 1 + random.permutation(count)[:, None]
        trans |= {"Connector": table, "ConnectorES": np.arange(1, count + 1)[:, None]}
    else:  # each aperture is a run of elements, whose channels wrap round
        first = (np.arange(0, count, channels) + channels // 2)[None]
        element = np.arange(count)[:, None]
        table = np.where((element - first) % count < channels, 1 + element % channels, 0)
        trans["HVMux"] = {"ApertureES": table}

    shots, rows = len(weights) * table.shape[1], len(kept)
    data = np.zeros((shots * rows + 300, channels + 8), np.int16)
    transmits, receives, events = [], [], []
    for row in weights:
        late = random.integers(3) if np.count_nonzero(row) == 1 else 0  # in blocks of 72 samples
        transmit = {"waveform": 1, "Apod": row, "Delay": (row != 0) * late * 6 * _TRANSDUCER_MHZ}
        if channels < count:
            transmit["aperture"] = 1 + np.argmax(table[np.flatnonzero(row)[0]] > 0)
            connected = table[:, transmit["aperture"] - 1] > 0
            transmit |= {name: transmit[name][connected] for name in ("Apod", "Delay")}
        transmits.append(transmit)
        shot = scale * np.tensordot(row[row != 0], traces[row != 0], 1)
        for aperture, columns in enumerate(table.T, 1):
            first_row = len(receives) * rows
            data[first_row : first_row + rows, columns[columns > 0] - 1] = shot[
                columns > 0
            ].T.round()
            receives.append(
                {
                    "Apod": np.ones(channels),
                    "startDepth": (1e6 * start_s + 6 * late) * _TRANSDUCER_MHZ / 2,
                    "bufnum": 1,
                    "framenum": 1,
                    "mode": 0,
                    "TGC": 1,
                    "sampleMode": mode,
                    "decimSampleRate": 6.0 if mode == "custom" else 4.0,
                    "quadDecim": 1 if mode == "custom" else 4 / _SAMPLES_A_CYCLE[mode],
                    "demodFrequency": 1.5 if mode == "custom" else 1.0,
                    "samplesPerWave": _SAMPLES_A_CYCLE[mode] / _TRANSDUCER_MHZ,
                    "startSample": first_row + 1,
                    "endSample": first_row + rows,
                    "aperture": aperture if channels < count else [],
                }
            )
            events += [{"tx": len(transmits), "rcv": len(receives)}, {"tx": 0, "rcv": 0}]
    return {
        "RcvData": (data,),
        "Trans": trans,
        "TX": transmits,
        "Receive": receives,
        "Event": events,
        "TGC": {"Waveform": np.full(512, 500)},
        "Resource": {"Parameters": {"speedOfSound": 1540}, "RcvBuffer": {"lastFrame": 1}},
    }


def save_workspace(path, variables, version="7"):
    """A list is a struct array, a tuple is a cell, and a dict is a lone struct."""
    if version != "7.3":
        scipy.io.savemat(path, _for_scipy(variables), do_compression=version == "7")
        return Path(path)
    save_arrays("mat73").rename(path)
    with h5py.File(path, "r+") as file:
        file.create_group("#refs#")
        for name, value in variables.items():
            _write(file, name, value)
    return Path(path)


def _for_scipy(value):
    if isinstance(value, dict):
        return {name: _for_scipy(each) for name, each in value.items()}
    if isinstance(value, tuple):
        cell = np.empty((len(value), 1), object)
        for k, each in enumerate(value):
            cell[k, 0] = each
        return cell
    if isinstance(value, list) and value:
        rows = [tuple(each.values()) for each in value]
        return np.array(rows, [(name, object) for name in value[0]])
    return value


def _write(group, name, value):
    def references(values):
        store = group.file["#refs#"]
        return np.array(
            [[_write(store, str(len(store)), each).ref] for each in values], h5py.ref_dtype
        )

    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, each in value.items():
            _write(item, field, each)
    elif isinstance(value, list) and value:
        item, kind = group.create_group(name), "struct"
        for field in value[0]:
            item[field] = references([each[field] for each in value])
    elif isinstance(value, tuple):
        item, kind = group.create_dataset(name, data=references(value)), "cell"
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=np.uint16([[ord(c)] for c in value])), "char"
    elif np.size(value) == 0:
        item, kind = group.create_dataset(name, data=np.zeros(2, np.uint64)), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    elif getattr(value, "dtype", None) == np.int16:
        item, kind = group.create_dataset(name, data=value.T, compression=1), "int16"
    else:
        item, kind = group.create_dataset(name, data=np.atleast_2d(value).T.astype(float)), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def recorded_ring(scan, mode="NS200BW"):
    """What `workspace` takes, from a scan of the second model at 8 samples a cycle."""
    bandwidth = {"BS100BW": 1.0, "BS67BW": 0.66, "BS50BW": 0.5}.get(mode, 1.6)
    return narrow_band(scan, 8, bandwidth)[0], scan.time_s[0], scan.nominal_m
