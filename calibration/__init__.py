"""Arrays in, arrays out. These names are the public surface; the modules behind them are not."""

from ringtrue.calibration.completion import optspace
from ringtrue.calibration.engine import calibrate, solve
from ringtrue.calibration.geometry import paper_error_m2, rms_error_m
from ringtrue.calibration.mds import classical_mds
from ringtrue.calibration.onset import Pick, pick_first_arrival
from ringtrue.calibration.outcome import Calibration
from ringtrue.calibration.paper import (
    complete_and_place,
    drop_close_pairs,
    drop_rough_picks,
    find_common_delay_m,
)
from ringtrue.calibration.picker import ScanPicker
from ringtrue.calibration.plans import plan_pairs
from ringtrue.calibration.shot import Shot
from ringtrue.calibration.water import sound_speed_m_s
from ringtrue.config.calibration import CalibrationSettings, Limits
from ringtrue.config.errors import InputError

__all__ = [
    "Calibration",
    "CalibrationSettings",
    "InputError",
    "Limits",
    "Pick",
    "ScanPicker",
    "Shot",
    "calibrate",
    "classical_mds",
    "complete_and_place",
    "drop_close_pairs",
    "drop_rough_picks",
    "find_common_delay_m",
    "optspace",
    "paper_error_m2",
    "pick_first_arrival",
    "plan_pairs",
    "rms_error_m",
    "solve",
    "sound_speed_m_s",
]
