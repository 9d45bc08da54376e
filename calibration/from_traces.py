"""The way in from waveforms that are all in one array."""

import numpy as np
from numpy.typing import ArrayLike

from ringtrue.calibration.array.layout import Layout, layout_from_either
from ringtrue.calibration.basics.numerics import Array, as_numbers
from ringtrue.calibration.basics.threads import one_blas_thread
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
    waveforms : array_like of shape (senders, listeners, samples)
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
    if not 0 < sample_rate_hz < np.inf:
        raise InputError(f"the sample rate must be a positive number of Hz, not {sample_rate_hz:g}")
    gain = None if time_gain is None else as_numbers(time_gain, "the time gain")
    if gain is not None and (gain.shape != traces.shape[2:] or not np.all(gain > 0)):
        raise InputError(f"the time gain must be {traces.shape[2]} positive factors")

    picker = ScanPicker(len(layout), given.settings.blank_s, given.settings.picker == "threshold")
    senders, listeners = _lines(len(traces), layout.sends), _lines(traces.shape[1], layout.listens)
    heard = layout.listens[listeners]
    for sender, rows in zip(senders.tolist(), traces, strict=True):
        if layout.sends[sender]:
            shot = (sender, listeners[heard], rows[heard], 1 / sample_rate_hz, start_s)
            picker.add(Shot(*shot, centre_hz=centre_frequency_hz, time_gain=gain))
    return calibrate(
        picker.finish(),
        sound_speed_m_s=sound_speed_m_s,
        temperature_c=temperature_c,
        layout=layout,
        settings=settings,
        limits=limits,
    )


def _layout_for(shape: tuple[int, ...], layout: Layout | None) -> Layout:
    if len(shape) != 3 or shape[2] < _MIN_SAMPLES or (layout is None and shape[0] != shape[1]):
        turned = len(shape) == 3 and shape[1] == shape[2] != shape[0]
        raise InputError(
            f"the waveforms are {shape_text(shape)}, but must be senders × listeners × at least "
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
