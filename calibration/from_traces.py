"""Calibrates or corrects waveforms that are all in one array."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ringtrue.calibration.array.layout import Layout, layout_from_either
from ringtrue.calibration.basics.numerics import Array, as_numbers
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.correcting.inverse_filter import InverseFilter
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.from_waveforms import calibrate
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.picking.scan_picker import ScanPicker
from ringtrue.calibration.picking.shot import Shot
from ringtrue.common.errors import InputError
from ringtrue.common.wording import shape_text
from ringtrue.config.calibration import CalibrationSettings, Limits

_MIN_SAMPLES = 64


@one_blas_thread()
def calibrate_waveforms(
    waveforms: ArrayLike,
    sample_rate_hz: float,
    temperature_c: float | str | None = None,
    *,
    sound_speed_m_s: float | None = None,
    start_s: float = 0.0,
    nominal_m: ArrayLike | None = None,
    layout: Layout | None = None,
    centre_frequency_hz: float | None = None,
    time_gain: ArrayLike | None = None,
    settings: CalibrationSettings | None = None,
    limits: Limits | None = None,
) -> Calibration:
    """Find every element's position and delays from the waveforms of a water shot.

    Parameters
    ----------
    waveforms : array_like of shape (transmitters, receivers, samples)
        In any unit. A trace that is masked, all zeros or holds a NaN is missing. Complex samples
        are taken as I + iQ.
    sample_rate_hz : float
        Samples a second.
    temperature_c : float or str, optional
        Of the water, in °C or as text such as "68F". It sets the scale.
    sound_speed_m_s : float, optional
        In place of the temperature.
    start_s : float, optional
        Time of the first sample after the trigger. It changes only the delays.
    nominal_m : array_like of shape (N, 2) or (N, 3), optional
        Where the elements were meant to be. It sets the frame. A flat ring needs none.
    layout : Layout, optional
        In place of `nominal_m`, for roles, modules, banks and labels too.
    centre_frequency_hz : float, optional
        Needed for complex samples, and for real ones at under three a cycle.
    time_gain : array_like of shape (samples,), optional
        The factor by which the receivers amplified each sample.
    settings : CalibrationSettings, optional
    limits : Limits, optional
        What a result must meet to be accepted.

    Returns
    -------
    Calibration
        Check its `accepted` before you use its `positions_m`.

    Raises
    ------
    InputError
        If an argument cannot be used. Waveforms that show no array give a rejected result.

    See Also
    --------
    solve : The same from times of flight.
    ScanPicker : For a scan that is too large to hold, one shot at a time.

    Examples
    --------
    >>> from ringtrue.drivers import SimulatedScanner, SimulationSettings
    >>> ring = SimulatedScanner(SimulationSettings(elements=32))
    >>> waveforms = [ring.fire(k, np.arange(32)).traces for k in range(32)]
    >>> result = calibrate_waveforms(waveforms, 12.5e6, temperature_c=22.05)
    >>> result.accepted, result.positions_m.shape
    (True, (32, 2))
    """
    traces = as_numbers(waveforms, "the waveforms", "fiuc")
    layout = _layout_for(traces.shape, layout_from_either(layout, nominal_m))
    given = Conditions.checked(layout, sound_speed_m_s, temperature_c, settings, limits)
    picker = ScanPicker(len(layout), given.settings.blank_s, given.settings.picker == "threshold")
    for _, _, shot in _shots(
        traces, layout, sample_rate_hz, start_s, centre_frequency_hz, time_gain
    ):
        picker.add(shot)
    return calibrate(
        picker.finish(),
        sound_speed_m_s=sound_speed_m_s,
        temperature_c=temperature_c,
        layout=layout,
        settings=settings,
        limits=limits,
    )


@dataclass(frozen=True)
class CorrectedScan:
    """What `correct_waveforms` returns.

    Attributes
    ----------
    waveforms : ndarray of shape (transmitters, receivers, samples)
        In the order and unit that they were given in. A dead channel's traces are zero.
    time_s : ndarray of shape (samples,)
    positions_m : ndarray of shape (N, 2) or (N, 3)
    tx_live, rx_live : ndarray of shape (N,)
    """

    waveforms: Array
    time_s: Array
    positions_m: Array
    tx_live: Array
    rx_live: Array


@one_blas_thread()
def correct_waveforms(
    waveforms: ArrayLike,
    sample_rate_hz: float,
    calibration: Calibration | Responses,
    *,
    start_s: float = 0.0,
    transmission: bool = False,
    centre_frequency_hz: float | None = None,
    time_gain: ArrayLike | None = None,
) -> CorrectedScan:
    """Make a scan look as if identical elements with no delay had recorded it.

    Each pulse then has zero phase, and peaks at its path's length over the sound speed.

    Parameters
    ----------
    waveforms : array_like of shape (transmitters, receivers, samples)
        Of the array that was calibrated, with anything in it.
    sample_rate_hz : float
    calibration : Calibration or Responses
        An accepted one from waveforms, or what `load_responses` returns.
    start_s : float, optional
        Time of the first sample, on the same clock as in the water shot.
    transmission : bool, optional
        Also flatten the beam and undo any time-gain compensation. This is right for direct rays
        only, so not for reflection images.
    centre_frequency_hz, time_gain : optional
        As for `calibrate_waveforms`. Complex samples come back as real ones, at a higher rate.

    Returns
    -------
    CorrectedScan

    Raises
    ------
    InputError
        If the calibration is rejected or has no responses, or the scan is of another size.
    """
    responses = responses_of(calibration)
    traces = as_numbers(waveforms, "the waveforms", "fiuc")
    layout = _layout_for(traces.shape, responses.layout)
    given = (traces, layout, sample_rate_hz, start_s, centre_frequency_hz, time_gain)
    inverse = InverseFilter(responses, next(_shots(*given))[2], (start_s, start_s), transmission)
    corrected = np.zeros((*traces.shape[:2], inverse.samples), np.float32)
    for row, columns, shot in _shots(*given):
        corrected[row, columns] = inverse.corrected(shot)
    time_s = inverse.start_s + inverse.interval_s * np.arange(inverse.samples)
    return CorrectedScan(corrected, time_s, responses.positions_m, *responses.live)


def responses_of(calibration: Calibration | Responses) -> Responses:
    if isinstance(calibration, Responses):
        return calibration
    if not isinstance(calibration, Calibration):
        raise InputError("a published result holds no responses; get them with `load_responses`")
    if not calibration.accepted:
        raise InputError(f"a rejected calibration corrects nothing: {calibration.reasons[0]}")
    if calibration.responses is None:
        raise InputError("times of flight show no responses: calibrate from waveforms")
    return calibration.responses


def _shots(
    traces: Array,
    layout: Layout,
    sample_rate_hz: float,
    start_s: float,
    centre_hz: float | None,
    time_gain: ArrayLike | None,
) -> Iterator[tuple[int, Array | slice, Shot]]:
    """Each shot, after its row and its columns in the array."""
    if not 0 < sample_rate_hz < np.inf:
        raise InputError(f"the sample rate must be a positive number of Hz, not {sample_rate_hz:g}")
    gain = None if time_gain is None else as_numbers(time_gain, "the time gain (TGC)")
    if gain is not None and (gain.shape != traces.shape[2:] or not np.all(gain > 0)):
        raise InputError(f"the time gain must be {traces.shape[2]} positive factors")
    receivers = _lines(traces.shape[1], layout.listens)
    heard = slice(None) if layout.listens[receivers].all() else layout.listens[receivers]
    for row, transmitter in enumerate(_lines(len(traces), layout.sends).tolist()):
        if layout.sends[transmitter]:
            parts = (transmitter, receivers[heard], traces[row, heard], 1 / sample_rate_hz, start_s)
            yield row, heard, Shot(*parts, centre_hz=centre_hz, time_gain=gain)


def _layout_for(shape: tuple[int, ...], layout: Layout | None) -> Layout:
    if len(shape) != 3 or shape[2] < _MIN_SAMPLES or (layout is None and shape[0] != shape[1]):
        turned = len(shape) == 3 and shape[1] == shape[2] != shape[0]
        raise InputError(
            f"the waveforms are {shape_text(shape)}, but must be transmitters × receivers × at "
            f"least "
            f"{_MIN_SAMPLES} samples; "
            + (
                "transpose them"
                if turned
                else "unequal sides need a layout with each element's role"
            )
        )
    layout = layout or Layout.undrawn(shape[0])
    layout.check_sides(shape[:2], "the array of waveforms")
    return layout


def _lines(count: int, side: Array) -> Array:
    return np.arange(count) if count == len(side) else np.flatnonzero(side)
