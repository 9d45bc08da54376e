"""What was found, in a few lines, whether it is in memory or a message."""

import math
from typing import Any

from ringtrue.common.wording import length_text, list_text, table_lines


def result_facts(result: Any) -> list[tuple[str, str]]:
    """The headline figures, for the terminal and the report."""
    count = len(result.positions_m)
    centre = [sum(axis) / count for axis in zip(*result.positions_m, strict=True)]
    radius_m = sum(math.dist(position_m, centre) for position_m in result.positions_m) / count
    measured = sum(status != "dead" for status in result.element_status)
    facts = [
        ("elements", f"{measured} of {count} measured, mean radius {length_text(radius_m, 6)}")
    ]
    roles, array = result.element_role or [], ["3-D"] * (len(centre) == 3)
    if set(roles) - {"both"}:
        array.append(
            f"{count - roles.count('rx')} transmit and {count - roles.count('tx')} receive"
        )
    if result.module_tolerance_m is not None:
        true_to = length_text(result.module_tolerance_m, 2)
        array.append(f"{len(result.modules)} modules, true to {true_to}")
    if array:
        facts.append(("array", "; ".join(array)))
    if result.rms_sigma_m is not None:
        worst_m = max(each for each in result.position_sigma_m if each is not None and each >= 0)
        sigma = f"{length_text(result.rms_sigma_m)} RMS, at worst {length_text(worst_m)}"
        facts.append(("sigma", f"{sigma}, of the acoustic centres"))
        if result.focus_sigma_m is not None:
            alone = f"{length_text(result.focus_without_delays_m, 2)} by positions alone"
            if result.positions_only_peak is not None:
                alone += (
                    f", which leave a point target {result.positions_only_peak:.0%} of its peak"
                )
            facts.append(("focus", f"{length_text(result.focus_sigma_m, 2)} RMS; {alone}"))
        facts.append(("delay", f"{1e6 * sum(result.tx_delay_s) / count:.3f} µs on average"))
    at = "" if result.temperature_c is None else f" at {result.temperature_c:.2f} °C"
    facts.append(("water", f"{result.sound_speed_m_s:.2f} m/s{at}"))
    if result.scale_sigma_ppm is not None:
        at_rim = length_text(1e-6 * result.scale_sigma_ppm * radius_m, 2)
        scale = f"± {result.scale_sigma_ppm:.0f} ppm from the thermometer ({at_rim} of radius)"
        facts.append(("scale", f"{scale}, not in sigma"))
    if result.gradient_sigma_m:
        uneven = length_text(result.gradient_sigma_m, 2)
        facts.append(("shape", f"± {uneven} from uneven temperature, not in sigma"))
    if result.height_offsets_m:
        low, high = (f"{1e6 * each_m:+,.0f}" for each_m in result.height_offsets_m)
        added = f"elements 10 to 20 mm high would add {low} to {high} µm to the radius"
        facts.append(("height", f"not given; {added}, not in sigma"))
    if result.residual_rms_s is not None:
        residual_ns = 1e9 * result.residual_rms_s
        facts.append(("pairs", f"{result.pairs_used:,} used, residual {residual_ns:,.2f} ns RMS"))
    return facts


def result_text(result: Any, name: str, labels: list[str]) -> str:
    refusal = "AWAITS CONFIRMATION" if getattr(result, "held", False) else "REJECTED"
    title = f"{name} {'accepted' if result.accepted else refusal}"
    rows = [("reason", reason) for reason in result.reasons] + result_facts(result)
    rows += [("note", warning) for warning in result.warnings]
    lines = table_lines([["", *row] for row in rows])
    return "\n".join([title + (f" ({', '.join(labels)})" if labels else ""), *lines])


def choice_rows(result: Any) -> list[tuple[str, str, str]]:
    """The outcome, the hypothesis and the test of each choice of model."""
    return [
        (
            "yes" if choice.adopted else "no",
            choice.hypothesis,
            f"{choice.statistic}: {choice.value:.3g} (threshold {choice.threshold:.3g})",
        )
        for choice in result.choices
    ]


def choices_text(result: Any) -> str:
    rows = [["", outcome, f"{what}; {test}"] for outcome, what, test in choice_rows(result)]
    return "\n".join(["Choices of model", *(table_lines(rows) or ["  none was recorded"])])


def water_text(found: Any) -> str:
    """Of a verification."""
    if found.sound_speed_m_s is None:
        return "not known"
    at = "" if found.temperature_c is None else f", as at {found.temperature_c:.2f} °C"
    return f"{found.sound_speed_m_s:.2f} ± {found.sound_speed_sigma_m_s:.2g} m/s{at}"


def verdict_text(found: Any) -> str:
    if found.holds:
        return "is still valid"
    return "COULD NOT BE CHECKED" if found.sound_speed_m_s is None else "IS NO LONGER VALID"


def verification_text(found: Any) -> str:
    count, unjudged = len(found.element_label), found.unjudged
    title = f"Result {found.result_id}" if found.result_id else "The calibration"
    rows = [("reason", reason) for reason in found.reasons]
    if found.sound_speed_m_s is not None:
        rows.append(("water", water_text(found)))
        rows.append(("rays", f"{found.clear_rays:,} of {found.rays:,} were clear"))
    if found.smallest_sure_m is not None:
        seen_m = sorted(m for m in found.smallest_visible_m if m and m <= found.smallest_sure_m)
        sure, typical = (length_text(m, 2) for m in (seen_m[-1], seen_m[len(seen_m) // 2]))
        shows = f"a movement of {typical} would show in a typical one, and {sure} in all"
        rows.append(("judged", f"{count - len(unjudged)} of {count} elements; {shows}"))
    if 0 < len(unjudged) < count:
        names = list_text([found.element_label[k] for k in unjudged], 24)
        rows.append(("not judged", f"element {names}: too few clear rays, or dead already"))
    rows += [("note", warning) for warning in found.warnings]
    title += f" {verdict_text(found)}{' (simulated)' * found.simulated}"
    return "\n".join([title, *table_lines([["", *row] for row in rows])])
