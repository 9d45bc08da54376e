"""What was found, in a few lines, whether it is in memory or a message."""

import math
from collections.abc import Iterator
from typing import Any

from ringtrue.common.budget import budget_m, remedy, total_m
from ringtrue.common.wording import length_text, list_text, table_lines

_WORTH_SAYING = 0.1
_USUAL_LENS = "1 mm of silicone would put them 0.6 mm"
_BEHIND = "behind the faces. That is not in the total"


def result_facts(result: Any) -> list[tuple[str, str]]:
    """The headline figures, for the terminal and the report."""
    count = len(result.positions_m)
    facts = [*_uncertainty_facts(result), *_array_facts(result)]
    if result.rms_sigma_m is not None:
        facts.append(("delay", f"{1e6 * sum(result.tx_delay_s) / count:.3f} µs on average"))
    water = f"{result.sound_speed_m_s:.2f} m/s"
    if result.temperature_c is None:
        water += ", as given, and taken as exact"
    else:
        water += f" at {result.temperature_c:.2f} °C"
    if result.scale_sigma_ppm is not None:
        water += f", ± {result.scale_sigma_ppm:.0f} ppm from the thermometer"
    facts.append(("water", water))
    if result.residual_rms_s is not None:
        residual_ns = 1e9 * result.residual_rms_s
        facts.append(("pairs", f"{result.pairs_used:,} used, residual {residual_ns:,.2f} ns RMS"))
    return facts


def total_text(result: Any) -> str | None:
    if (total_sigma_m := total_m(budget_m(result))) is None:
        return None
    text = f"± {length_text(total_sigma_m, 2)} RMS in position"
    if result.focus_sigma_m is not None:
        text += f", and ± {length_text(result.focus_sigma_m, 2)} in focusing"
    return text


def budget_text(result: Any) -> str:
    parts_m = {name: size_m for name, size_m in budget_m(result).items() if size_m > 0}
    names = sorted(parts_m, key=parts_m.__getitem__, reverse=True)
    listed = ", ".join(
        f"{name.replace('_', ' ')} {length_text(parts_m[name], 2)}" for name in names
    )
    return f"{listed}. The first is the largest; {remedy(result, names[0])}"


def _uncertainty_facts(result: Any) -> Iterator[tuple[str, str]]:
    if (total := total_text(result)) is None:
        return
    yield "total", total
    yield "budget", budget_text(result)
    worst_m = max(each for each in result.position_sigma_m if each is not None and each >= 0)
    sigma = f"{length_text(result.rms_sigma_m)} RMS, at worst {length_text(worst_m)}"
    yield "sigma", f"{sigma}, of the fit alone"
    if result.focus_sigma_m is not None:
        alone = f"{length_text(result.focus_without_delays_m, 2)} by positions alone"
        if result.positions_only_peak is not None:
            alone += f", which leave a point target {result.positions_only_peak:.0%} of its peak"
        yield "focus", alone
    if result.height_offsets_m:
        low, high = (f"{1e6 * each_m:+,.0f}" for each_m in result.height_offsets_m)
        added = f"elements 10 to 20 mm high would add {low} to {high} µm to the radius"
        yield "height", f"not given; {added}"
    if result.lens_offset_m:
        seen = (
            f"the times show one, which may put them up to {length_text(result.lens_offset_m, 2)}"
        )
        yield "lens", f"the positions are acoustic centres; {seen} {_BEHIND}"
    elif result.frequency_hz is not None:
        yield "lens", f"the positions are acoustic centres; {_USUAL_LENS} {_BEHIND}"
    if (result.layout_influence or 0) >= _WORTH_SAYING:
        share = f"up to {result.layout_influence:.0%} of an error in its shape"
        yield "layout", f"{share} would pass into the positions"


def _array_facts(result: Any) -> Iterator[tuple[str, str]]:
    count = len(result.positions_m)
    centre = [sum(axis) / count for axis in zip(*result.positions_m, strict=True)]
    radius_m = sum(math.dist(position_m, centre) for position_m in result.positions_m) / count
    measured = sum(status != "dead" for status in result.element_status)
    yield "elements", f"{measured} of {count} measured, mean radius {length_text(radius_m, 6)}"
    roles, array = result.element_role or [], []
    if len(centre) == 3:
        array.append("3-D")
    if set(roles) - {"both"}:
        array.append(
            f"{count - roles.count('rx')} transmit and {count - roles.count('tx')} receive"
        )
    if result.module_tolerance_m is not None:
        true_to = length_text(result.module_tolerance_m, 2)
        array.append(f"{len(result.modules)} modules, true to {true_to}")
    if array:
        yield "array", "; ".join(array)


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
    speed = f"{found.sound_speed_m_s:.2f} ± {found.sound_speed_sigma_m_s:.2g} m/s{at}"
    return f"{speed}. The ± leaves out the water shot's thermometer, at about 0.3 m/s for 0.1 K"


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
    title += f" {verdict_text(found)}"
    if found.simulated:
        title += " (simulated)"
    return "\n".join([title, *table_lines([["", *row] for row in rows])])
