"""The command that foretells what a scan would give."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from ringtrue.cli import options, output
from ringtrue.cli.scan_options import Decimal, Encoding, Nominal, NominalUnit, NominalVariable
from ringtrue.common.errors import InputError
from ringtrue.common.quantities import degrees, metres, metres_a_second, seconds
from ringtrue.common.wording import duration_text, length_text

if TYPE_CHECKING:
    from ringtrue.calibration import Layout
    from ringtrue.calibration.basics.numerics import Array
    from ringtrue.calibration.planning.forecast import Noise
    from ringtrue.config.settings import Settings

_USUAL_TIMING_CYCLES = 0.01  # what 30 dB across the ring gives, as a mean over the fan


def plan(
    nominal: Nominal = None,
    fan: Annotated[
        float | None,
        Option(
            metavar="ANGLE", parser=degrees, help="The widest usable angle to a face. Default: 80."
        ),
    ] = None,
    timing_noise: Annotated[
        float | None,
        Option(metavar="TIME", parser=seconds, help="The sigma of one pair's time of flight."),
    ] = None,
    delay_spread: Annotated[
        float | None,
        Option(
            metavar="TIME",
            parser=seconds,
            help="The sigma of the delays. Default: unknown, as from waveforms.",
        ),
    ] = None,
    pairs: Annotated[
        int | None, Option(metavar="N", help="How many pairs to fire. Default: all in the fan.")
    ] = None,
    target: Annotated[
        float | None,
        Option(
            metavar="LENGTH", parser=metres, help="Find the fewest pairs for this position sigma."
        ),
    ] = None,
    focus_target: Annotated[
        float | None,
        Option(
            metavar="LENGTH", parser=metres, help="Find the fewest pairs for this focusing sigma."
        ),
    ] = None,
    sound_speed: Annotated[
        float | None,
        Option(
            metavar="SPEED",
            parser=metres_a_second,
            help="The sound speed in the water. Default: 1490.",
        ),
    ] = None,
    temperature: options.Temperature = None,
    module_tolerance: Annotated[
        float | None,
        Option(
            metavar="LENGTH",
            parser=metres,
            help="How exactly the elements sit in their module. Default: 10 µm.",
        ),
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Take the layout, the plan and the rig from it.")
    ] = None,
    nominal_unit: NominalUnit = None,
    nominal_variable: NominalVariable = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Predict a scan's accuracy, pairs and duration. It needs no hardware and no daemon.

    The sigmas are those of noise alone, so a real ring can be worse. The exit code is 3 if all
    pairs together cannot reach the target.
    """
    from ringtrue.calibration import plan_pairs
    from ringtrue.calibration.planning.forecast import fewest_pairs, forecast
    from ringtrue.formats.layout import read_layout
    from ringtrue.formats.settings_file import load_settings, validated
    from ringtrue.pipeline.feasibility import check_targets
    from ringtrue.pipeline.sizing import target_of

    _check_positive(timing_noise=timing_noise, sound_speed=sound_speed)
    _check_positive(module_tolerance=module_tolerance, delay_spread=delay_spread or None)
    if config is None and not (nominal and timing_noise):
        raise InputError("give --layout and --timing-noise, or --config")
    settings = load_settings(config)
    size = {"pairs": pairs, "target_sigma_m": target, "target_focus_sigma_m": focus_target}
    asked = size if any(each is not None for each in size.values()) else {}
    asked |= {} if fan is None else {"fan_deg": fan}
    wish = validated(type(settings.plan), settings.plan.model_dump() | asked, "the plan")
    settings = settings.model_copy(update={"plan": wish})

    given = read_layout(nominal, nominal_unit, nominal_variable, decimal) if nominal else None
    layout = _layout(settings, given, config is not None)
    layout = layout.with_sizes(module_tolerance_m=module_tolerance)
    check_targets(wish, layout)
    wanted = plan_pairs(len(layout), None, wish.fan_deg, wish.pairs, layout=layout)
    speed_m_s = _speed_m_s(settings, sound_speed, temperature)
    noise, source = _noise(settings, layout, timing_noise, speed_m_s)
    noise = replace(noise, delay_spread_m=delay_spread and delay_spread * speed_m_s)
    goal = target_of(settings)
    if wish.has_target:
        found = fewest_pairs(layout, wanted, noise, goal)
    else:
        found = forecast(layout, wanted, noise)
    reached = goal.excess(found.position_sigma_m, found.focus_sigma_m) <= 1
    facts = {
        "position_sigma_m": found.position_sigma_m,
        "focus_sigma_m": found.focus_sigma_m,
        "pairs": int(found.plan.sum()),
        "elements": len(layout),
        "unlocated_elements": found.unlocated,
        "noise_source": source,
        "reaches_target": reached if wish.has_target else None,
    } | _rig_time(settings, found.plan)
    if as_json:
        print(json.dumps(facts))
    else:
        _print(facts)
    if not reached:
        raise Exit(output.REJECTED)


def _check_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < float("inf"):
            raise InputError(f"--{name.replace('_', '-')} must be positive, not {value:g}")


def _layout(settings: "Settings", given: "Layout | None", has_config: bool) -> "Layout":
    from ringtrue.pipeline.acquisition import configured_layout, layout_of
    from ringtrue.pipeline.scan_size import known_ring

    layout = given or configured_layout(settings)
    if has_config and (ring := known_ring(settings)) and (settings.rig or layout is None):
        layout = layout_of(ring, layout, settings)
    if layout is None or layout.nominal_m is None:
        raise InputError("a plan needs the layout: give --layout, or [ring] nominal_file")
    return layout.with_sizes(**settings.ring.sizes_m)


def _speed_m_s(settings: "Settings", speed_m_s: float | None, water_c: float | None) -> float:
    from ringtrue.calibration import sound_speed_m_s
    from ringtrue.pipeline.sizing import USUAL_SPEED_M_S

    if speed_m_s is None and water_c is None:
        speed_m_s, water_c = settings.water.sound_speed_m_s, settings.water.temperature_c
    return speed_m_s or (USUAL_SPEED_M_S if water_c is None else sound_speed_m_s(water_c))


def _noise(
    settings: "Settings", layout: "Layout", timing_s: float | None, speed_m_s: float
) -> tuple["Noise", str]:
    """And where that figure comes from."""
    from ringtrue.calibration.planning.forecast import Noise
    from ringtrue.pipeline.sizing import simulated_noise

    if timing_s is not None:
        assert layout.positions_m is not None
        if timing_s * speed_m_s > 0.1 * abs(layout.positions_m - layout.positions_m[0]).max():
            raise InputError(f"--timing-noise is in seconds, and {timing_s:g} s is too much to fit")
        return Noise(timing_s * speed_m_s), f"{1e9 * timing_s:.3g} ns for each pair, as given"
    if settings.rig is not None:
        timing_s = _USUAL_TIMING_CYCLES / settings.rig.generator.frequency_hz
        source = f"{1e9 * timing_s:.3g} ns for each pair is assumed; see --timing-noise"
        return Noise(timing_s * speed_m_s), source
    if not settings.is_simulated:
        raise InputError("this config does not show the noise, so give --timing-noise")
    return simulated_noise(settings, layout), "measured on a few shots of the simulated ring"


def _rig_time(settings: "Settings", pairs: "Array") -> dict[str, Any]:
    from ringtrue.pipeline.scan_size import rig_scan_size

    if settings.rig is None:
        return {}
    size = rig_scan_size(settings.rig, pairs)
    shortest_s, longest_s = size.durations_s or (0.0, 0.0)
    middle_s = (shortest_s * longest_s) ** 0.5
    return {"shots": size.shots, "duration_s": middle_s, "duration_range_s": size.durations_s}


def _print(facts: dict[str, Any]) -> None:
    output.say(f"A scan of {facts['elements']} elements with {facts['pairs']:,} pairs:")
    rows = [
        ["position sigma", f"{length_text(facts['position_sigma_m'], 2)} RMS"],
        ["focusing sigma", length_text(facts["focus_sigma_m"], 2)],
        ["timing noise", facts["noise_source"]],
    ]
    if "shots" in facts:
        shortest, longest = map(duration_text, facts["duration_range_s"])
        rows.append(["duration", f"{shortest} to {longest}, for {facts['shots']:,} shots"])
    if count := facts["unlocated_elements"]:
        rows.append(["note", f"{count} elements have too few pairs, and would not be measured"])
    if facts["reaches_target"] is False:
        rows.append(["note", "all pairs cannot reach the target: lower the noise or widen the fan"])
    output.print_table([["", *row] for row in rows])
