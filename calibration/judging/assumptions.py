"""Tests of two things that the sigmas assume: separate recordings, and noise as the only error."""

import numpy as np

from ringtrue.calibration.basics.choices import Choice
from ringtrue.calibration.basics.geometry import rms_radius
from ringtrue.calibration.basics.numerics import MAJORITY, MEDIAN_TO_SIGMA, Array, FloatArray
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.common.wording import list_text

# Tuned on simulated scans, both sound and faulty.
_MOST_COPIED_SHOTS = 0.25  # up to this share, copies get only a note
_LEAST_NOISE = 3e-4  # of the pulse; with less, a scan may be computed, and its symmetry exact
_LEAST_RESIDUAL_RADII = 1e-5  # and likewise for a table
_FAR_FROM_THE_NOISE = 3.0  # clean simulated scans give about 1

# Numerical guards.
_SAME_SUM = 1e-13  # relative; the same times in another order differ by rounding


def copied_shots(arrivals: Arrivals) -> Array:
    """(N,) transmitters most of whose traces repeat, noise and all, those of an earlier shot."""
    count = len(arrivals.recorded)
    table = arrivals.candidates
    heard = arrivals.recorded & (table.amplitude[0] > 0)
    if arrivals.fingerprint is None or not heard.any():
        return np.zeros(count, bool)
    if np.median(table.noise[0][heard] / table.amplitude[0][heard]) < _LEAST_NOISE:
        return np.zeros(count, bool)
    fingerprint = arrivals.fingerprint
    # That i->j is a copy of j->i is another matter, which the association settles.
    heard &= (fingerprint != fingerprint.T) | ~np.tri(count, dtype=bool)
    transmitter = np.nonzero(heard)[0]
    _, first, index = np.unique(fingerprint[heard], return_index=True, return_inverse=True)
    repeats = np.bincount(transmitter, transmitter[first][index] != transmitter, count)
    return repeats > MAJORITY * heard.sum(1)


def about_copied_shots(arrivals: Arrivals, names: list[str]) -> tuple[list[str], list[str]]:
    """Reasons to reject the scan, and notes."""
    copied = copied_shots(arrivals)
    shots = int(arrivals.recorded.any(1).sum())
    if not copied.any():
        return [], []
    if copied.sum() > _MOST_COPIED_SHOTS * shots:
        what = (
            f"all {shots} shots are one recording"
            if copied.sum() >= shots - 1
            else f"{copied.sum()} of the {shots} shots are copies of others"
        )
        return [
            (
                f"{what}, down to their noise, so they say nothing of their own elements: record "
                "each transmitter's shot, and check the program that wrote the scan"
            )
        ], []
    named = list_text([names[k] for k in np.flatnonzero(copied)])
    return [], [f"the shot of element {named} is a copy of another: check the digitizer's buffer"]


def about_repeated_rows(tof_s: FloatArray, result: Calibration) -> list[str]:
    """A table has no noise to tell a copy from an exact ring, so this is only a note."""
    residual_m = (result.residual_rms_s or 0) * result.sound_speed_m_s
    if residual_m < _LEAST_RESIDUAL_RADII * rms_radius(result.positions_m):
        return []
    rows_s = tof_s[np.isfinite(tof_s).any(1)]
    sums_s = np.sort(np.nansum(rows_s, axis=1))
    if np.mean(np.diff(sums_s) < _SAME_SUM * np.abs(sums_s[1:])) < MAJORITY:
        return []
    return [
        (
            "most rows hold the very same times, as if one shot had been copied; if so, the "
            "positions were not measured"
        )
    ]


def about_stated_sigmas(result: Calibration, sigma_s: FloatArray) -> list[str]:
    """Sigmas may be given as mere weights, so only residuals that are too large are noted."""
    used = result.evidence.used & np.isfinite(sigma_s)
    if not used.any():
        return []
    ratio = np.median(result.evidence.tof_sigma_s[used] / sigma_s[used])
    if ratio < _FAR_FROM_THE_NOISE:
        return []
    return [
        (
            f"the residuals are {ratio:.2g} times the stated sigmas of the times, so those leave "
            "out some error; the positions' sigmas follow the residuals"
        )
    ]


def residuals_against_noise(
    residual_m: FloatArray, variance_m2: FloatArray, among: Array
) -> Choice:
    """From (N, N) residuals, and the variance that each trace's own noise predicts."""
    known = among & np.isfinite(residual_m) & (variance_m2 > 0)
    standard = np.abs(residual_m[known]) / np.sqrt(variance_m2[known])
    ratio = MEDIAN_TO_SIGMA * float(np.median(standard)) if known.any() else 1.0
    hypothesis = "the residuals are larger than the traces' noise explains"
    return Choice.if_over(hypothesis, "their ratio", ratio, _FAR_FROM_THE_NOISE)


def about_the_noise(ratio: float) -> list[str]:
    if ratio > _FAR_FROM_THE_NOISE:
        return [
            (
                f"the residuals are {ratio:.0f} times what the traces' noise predicts, as from an "
                "unsteady trigger, moving water or uneven faces; the sigmas follow the residuals, "
                "and a stronger pulse will not help"
            )
        ]
    return []
