"""Which element is on each channel? A small calibration tells."""

from collections.abc import Callable

import numpy as np

from ringtrue.calibration import Calibration, Layout
from ringtrue.calibration.association.wiring_by_positions import rows_at
from ringtrue.calibration.basics.geometry import on_circle, rms_radius
from ringtrue.calibration.basics.numerics import Array
from ringtrue.config.settings import PlanSettings, WaterSettings
from ringtrue.drivers.instruments.rig import InstrumentScanner
from ringtrue.drivers.scanner import HardwareError
from ringtrue.pipeline.acquisition import Scan, acquire, configured_layout, solve_scan
from ringtrue.pipeline.commissioning.trial import Trial

FIRST_PAIRS = 24  # an element; in an unknown order, half of them or more fall outside the beam
_ORDER_SIGMA_PITCHES = 0.1  # an element is then five sigmas from being taken for its neighbour
_ROOM_C = 22.0
_ANY_ROOM = 0.03  # of the radius: what water from 5 to 45 °C makes of it


def survey_ring(trial: Trial, on_progress: Callable[[int, int], None]) -> tuple[Scan, Calibration]:
    """With more pairs each time, until the array is found."""
    settings, count = trial.settings, len(trial.channel_map.transmit)
    if not (settings.water.given or trial.rig.thermometer):
        limits = settings.limits.model_copy(update={"max_radius_error_fraction": _ANY_ROOM})
        water = WaterSettings(temperature_c=_ROOM_C)
        settings = settings.model_copy(update={"water": water, "limits": limits})
    pairs, layout = FIRST_PAIRS * count, configured_layout(settings)
    while True:
        settings = settings.model_copy(update={"plan": PlanSettings(fan_deg=90.0, pairs=pairs)})
        with trial.driving(settings) as closed:
            scanner = InstrumentScanner(trial.rig)
            scan = acquire(scanner, settings, layout, on_progress, on_closed=closed)
        if scan.failure is not None:
            raise scan.failure
        result = solve_scan(scan, settings)
        if result.accepted or result.tx_channel_element or result.rx_channel_element:
            return scan, result
        if pairs >= count * (count - 1):
            if _shows_the_order(result):
                return scan, result
            raise HardwareError(f"the order of the channels was not found: {result.reasons[0]}")
        pairs *= 3


def _shows_the_order(result: Calibration) -> bool:
    """Whether it fails only by its sigmas, and those are still small beside the pitch."""
    failed = [each.name for each in result.margins if each.value > each.limit]
    if result.rms_sigma_m is None or not failed or not all("sigma" in name for name in failed):
        return False
    pitch_m = 2 * np.pi * rms_radius(result.positions_m) / len(result.positions_m)
    return bool(np.nanmax(result.position_sigma_m) < _ORDER_SIGMA_PITCHES * pitch_m)


def orders_in(result: Calibration, layout: Layout) -> tuple[Array, Array]:
    """(N,) the element on each transmit channel, and on each receive channel."""
    own = np.arange(len(layout))
    tx, rx = (
        np.array(each or own) for each in (result.tx_channel_element, result.rx_channel_element)
    )
    if layout.nominal_m is None and np.array_equal(tx, rx):  # then they are numbered round the ring
        located = np.isfinite(result.position_sigma_m)[:, None]
        even = Layout(on_circle(2 * np.pi * own / len(own)))
        if (rows := rows_at(np.where(located, result.positions_m, np.nan), even, own)) is not None:
            return rows, rows
    return tx, rx
