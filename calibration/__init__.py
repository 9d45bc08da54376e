"""Arrays in, arrays out. These names are the public surface; the modules behind them are not."""

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.plans import plan_pairs
from ringtrue.calibration.basics.geometry import paper_error_m2, rms_error_m
from ringtrue.calibration.basics.water import sound_speed_m_s
from ringtrue.calibration.from_matrix import solve
from ringtrue.calibration.from_traces import calibrate_waveforms, correct_waveforms
from ringtrue.calibration.from_waveforms import calibrate
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.paper.completion import optspace
from ringtrue.calibration.paper.mds import classical_mds
from ringtrue.calibration.paper.steps import (
    complete_and_place,
    drop_close_pairs,
    drop_rough_picks,
    find_common_delay_m,
)
from ringtrue.calibration.picking.onsets import Pick, pick_first_arrival
from ringtrue.calibration.picking.scan_picker import ScanPicker
from ringtrue.calibration.picking.shot import Shot
from ringtrue.common.errors import InputError, OtherArrayError
from ringtrue.config.calibration import CalibrationSettings, Limits

__all__ = [
    "Calibration",
    "CalibrationSettings",
    "InputError",
    "Layout",
    "Limits",
    "OtherArrayError",
    "Pick",
    "ScanPicker",
    "Shot",
    "calibrate",
    "calibrate_waveforms",
    "classical_mds",
    "complete_and_place",
    "correct_waveforms",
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
