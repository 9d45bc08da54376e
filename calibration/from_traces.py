"""Calibrates or corrects waveforms that are all in one array."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ringtrue.calibration.array.layout import Layout, layout_from_either
from ringtrue.calibration.array_scan import ArrayScan
from ringtrue.calibration.basics.numerics import Array, FloatArray, Mask
from ringtrue.calibration.basics.threads import one_blas_thread
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.from_waveforms import calibrate
from ringtrue.calibration.judging.conditions import Conditions
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.picking.scan_picker import ScanPicker
from ringtrue.calibration.scan_correction import ScanCorrection
from ringtrue.common.arguments import checking_arguments
from ringtrue.common.errors import InputError
from ringtrue.common.temperature import celsius
from ringtrue.common.wording import shape_text
from ringtrue.config.calibration import CalibrationSettings, Limits


@one_blas_thread()
@checking_arguments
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
    layout = layout_from_either(layout, nominal_m)
    scan = ArrayScan(waveforms, layout, sample_rate_hz, start_s, centre_frequency_hz, time_gain)
    layout = scan.layout
    given = Conditions.checked(layout, sound_speed_m_s, temperature_c, settings, limits)
    picker = ScanPicker(len(layout), given.settings.blank_s, given.settings.picker == "threshold")
    for shot in scan.shots():
        picker.add(shot)
    return calibrate(
        picker.finish(),
        sound_speed_m_s=sound_speed_m_s,
        temperature_c=temperature_c,
        layout=layout,
        settings=settings,
        limits=limits,
    )


@dataclass(frozen=True, repr=False)
class CorrectedScan:
    """What `correct_waveforms` returns.

    Attributes
    ----------
    waveforms : ndarray of shape (transmitters, receivers, samples)
        In the order and unit that they were given in. A dead channel's traces are zero.
    time_s : ndarray of shape (samples,)
    positions_m : ndarray of shape (N, 2) or (N, 3)
    tx_live, rx_live : ndarray of shape (N,)
        False for a channel that is dead, or that has moved or died since the calibration.
    sound_speed_m_s : float
        Of the water in this scan.
    checked : bool
        Whether the scan had clear rays, by which it was checked against the calibration.
    clipped : ndarray of shape (transmitters, receivers)
        True for a trace that reached the end of the digitizer's range.
    notes : list of str
        What differed from the water shot, and the calibration's own warnings.
    """

    waveforms: Array
    time_s: FloatArray
    positions_m: FloatArray
    tx_live: Mask
    rx_live: Mask
    sound_speed_m_s: float | None = None
    checked: bool = False
    clipped: Mask | None = None
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return (
            f"<CorrectedScan of {shape_text(self.waveforms.shape)} samples, "
            f"{'checked' if self.checked else 'not checked'}, with {len(self.notes)} notes>"
        )


@one_blas_thread()
@checking_arguments
def correct_waveforms(
    waveforms: ArrayLike,
    sample_rate_hz: float,
    calibration: Calibration | Responses,
    *,
    start_s: float = 0.0,
    transmission: bool = False,
    centre_frequency_hz: float | None = None,
    time_gain: ArrayLike | None = None,
    scan_temperature_c: float | str | None = None,
    limits: Limits | None = None,
) -> CorrectedScan:
    """Make a scan look as if identical elements with no delay had recorded it.

    Each pulse then has zero phase, and peaks at its path's length over the sound speed. The rays
    that are clear of any body give the scan's own sound speed, common delay, drive and TGC.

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
    scan_temperature_c : float or str, optional
        Of this scan's water. It gives the sound speed where no rays are clear.
    limits : Limits, optional
        Its `min_change_m` is the least movement for which an element is masked.

    Returns
    -------
    CorrectedScan

    Raises
    ------
    InputError
        If the calibration is rejected or has no responses. For a scan of another array or another
        wiring, it is the subclass `OtherArrayError`.
    """
    responses = responses_of(calibration)
    scan = ArrayScan.of_calibrated(
        waveforms, responses.layout, sample_rate_hz, start_s, centre_frequency_hz, time_gain
    )
    temperature_c = None if scan_temperature_c is None else celsius(scan_temperature_c)
    correction = ScanCorrection(
        responses, scan.later(), (start_s, start_s), transmission, temperature_c, limits or Limits()
    )
    inverse = correction.filter
    corrected = np.zeros((*scan.traces.shape[:2], inverse.samples), np.float32)
    for shot in scan.shots():
        corrected[scan.row(shot.transmitter), scan.columns(shot.receivers)] = correction.corrected(
            shot
        )
    notes = correction.finish()
    return CorrectedScan(
        corrected,
        inverse.start_s + inverse.interval_s * np.arange(inverse.samples),
        responses.positions_m,
        correction.live[0],
        correction.live[1],
        correction.change.speed_m_s,
        correction.change.checked,
        correction.clipped[np.ix_(scan.transmitters, scan.receivers)],
        notes,
    )


def responses_of(calibration: Calibration | Responses) -> Responses:
    if isinstance(calibration, Responses):
        return calibration
    if not isinstance(calibration, Calibration):
        raise InputError(
            f"a Calibration is needed, not a {type(calibration).__name__}. A published result "
            "holds no responses; get them with `load_responses`"
        )
    if not calibration.accepted:
        raise InputError(f"a rejected calibration corrects nothing: {calibration.reasons[0]}")
    if calibration.responses is None:
        raise InputError("times of flight show no responses: calibrate from waveforms")
    return replace(calibration.responses, warnings=tuple(calibration.warnings))


def reference_of(responses: Responses) -> Reference:
    if responses.reference is None:
        raise InputError(
            "these responses come without the water shot's pulses; ask the daemon for them with "
            "`Client.responses(with_reference=True)`"
        )
    return responses.reference
