"""The data sets that others made, in ../shared/data."""

import numpy as np

from ringtrue.calibration import pick_first_arrival, sound_speed_m_s
from ringtrue.formats.rigol import read_rigol_trace
from tests.support.processes import ROOT

SHARED_DATA = ROOT.parent / "shared" / "data"
AIR_SPEED_M_S = 343


def air_ring():
    """Frame medians without the junk microphone, and the surveyed midpoints of the stations."""
    folder = SHARED_DATA / "nrel-air-ring"
    tof_s = 1e-3 * np.median(np.loadtxt(folder / "ttout.txt").reshape(8, 8, 120), axis=2)
    tof_s[:, 7] = np.nan
    feet = [
        np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2)) for path in folder.glob("*.csv")
    ]
    return tof_s, 0.3048 * np.mean(feet, axis=0)


def rigol_residuals_s(leading_zeros=0):
    """The water-only arrivals, less their best line in 1/c."""
    folder = SHARED_DATA / "rigol-water"
    index = np.loadtxt(folder / "Index.csv", delimiter=",")
    slowness, arrival_s = [], []
    for number, _, celsius in index[index[:, 1] == 0]:
        trace = read_rigol_trace(folder / f"{number:.0f}.csv")
        volts, start_s = (
            np.pad(trace.volts, (leading_zeros, 0)),
            trace.start_s - leading_zeros * trace.interval_s,
        )
        arrival_s.append(pick_first_arrival(volts, trace.interval_s, start_s).time_s)
        slowness.append(1 / sound_speed_m_s(celsius))
    return arrival_s - np.polynomial.Polynomial.fit(slowness, arrival_s, 1)(np.array(slowness))
