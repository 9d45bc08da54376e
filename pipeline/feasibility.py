"""Refuses settings that physics rules out. Most of them are slips of the unit."""

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.geometry import pair_distances, rms_radius
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.basics.water import speed_from_either
from ringtrue.common.errors import InputError
from ringtrue.common.wording import length_text
from ringtrue.config.settings import PlanSettings, Settings
from ringtrue.pipeline.sizing import USUAL_SPEED_M_S

LOWEST_ULTRASOUND_HZ = 20e3
_RINGING_CYCLES = 6  # after the burst, for a transducer with a bandwidth of 50 %
_LEAST_SAMPLES_A_CYCLE = 3
_LARGEST_TARGET_RADII = 0.1  # a layout is better known than that with no calibration at all


def check_targets(plan: PlanSettings, layout: Layout) -> None:
    if layout.nominal_m is None:
        return
    radius_m = rms_radius(layout.nominal_m)
    for target_m in filter(None, (plan.target_sigma_m, plan.target_focus_sigma_m)):
        if target_m > _LARGEST_TARGET_RADII * radius_m:
            raise InputError(
                f"the target is {target_m:g} m, for a radius of {length_text(radius_m)}. Did you "
                f"mean metres? For {target_m:g} µm, write {target_m:g}e-6"
            )


def check_rig(settings: Settings, layout: Layout, plan: Array) -> list[str]:
    """Returns warnings. `plan` is the (N, N) pairs that a run fires."""
    assert settings.rig is not None
    generator, digitizer = settings.rig.generator, settings.rig.digitizer
    frequency_hz, warnings = generator.frequency_hz, []
    if frequency_hz < LOWEST_ULTRASOUND_HZ:
        meant = f"{frequency_hz:g}e{6 if frequency_hz < 20 else 3}"
        raise InputError(
            f"rig.generator.frequency_hz is {frequency_hz:g} Hz, which is no ultrasound. Did you "
            f"mean {meant}?"
        )
    pulse_s = (generator.cycles + _RINGING_CYCLES) / frequency_hz
    if digitizer.duration_s < pulse_s:
        raise InputError(
            f"rig.digitizer.duration_s is {1e6 * digitizer.duration_s:.3g} µs, and the pulse alone "
            f"lasts {1e6 * pulse_s:.3g} µs"
        )
    samples_a_cycle = digitizer.points / digitizer.duration_s / frequency_hz
    if samples_a_cycle < _LEAST_SAMPLES_A_CYCLE:
        warnings.append(
            f"rig.digitizer.points gives {samples_a_cycle:.2g} samples a cycle, and a run fails "
            f"with under {_LEAST_SAMPLES_A_CYCLE} unless the scope rounds it up"
        )
    if layout.nominal_m is None or not plan.any():
        return warnings

    water, speed_m_s = settings.water, USUAL_SPEED_M_S
    if water.given:
        speed_m_s = speed_from_either(water.sound_speed_m_s, water.temperature_c)
    flight_s = pair_distances(layout.nominal_m)[plan].max() / speed_m_s
    end_s = digitizer.start_s + digitizer.duration_s
    record = f"the record runs from {1e6 * digitizer.start_s:.0f} to {1e6 * end_s:.0f} µs"
    needs = f"sound needs {1e6 * flight_s:.0f} µs to cross this array"
    if not digitizer.start_s < flight_s + pulse_s or end_s < flight_s:
        raise InputError(f"rig.digitizer: {record}, but {needs}; change start_s or duration_s")
    if end_s < flight_s + pulse_s:
        warnings.append(f"rig.digitizer: {record}, and {needs}, so the last pulses are cut short")
    return warnings
