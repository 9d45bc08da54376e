"""Matches the receive relays to the transmit relays, at the lowest level that shows the drive."""

from collections.abc import Callable
from dataclasses import dataclass

from ringtrue.common.errors import InputError
from ringtrue.common.wording import list_text
from ringtrue.pipeline.commissioning.joins import JoinSearch, crossings, joined_lists
from ringtrue.pipeline.commissioning.level import metering, steps_vpp
from ringtrue.pipeline.commissioning.trial import HARMLESS_PEAK_V, Trial

_NOT_CHECKED = "NOT CHECKED"
_UNKNOWN = "so it is not known whether the map joins the pulser to an input"


@dataclass(frozen=True)
class Sides:
    is_proven: bool  # that the map, as it is now, never joins the pulser to an input
    findings: list[tuple[str, str]]


def match_the_sides(trial: Trial, show: Callable[[int, int], None]) -> Sides:
    wiring = trial.channel_map
    for level_vpp in steps_vpp(_first_vpp(trial), trial.harmless_vpp):
        with metering(trial, level_vpp) as meter:
            search = JoinSearch(wiring, meter)
            if search.survey():
                search.complete(lambda done: show(done, len(wiring.transmit)))
                break
    else:
        unseen = f"the drive stood out on no input, up to {trial.level_v:.2g} V, {_UNKNOWN}"
        layout = wiring.layout()
        if not (layout.sends & layout.listens).any():
            unseen += ". That is as expected where no element both transmits and receives"
        return Sides(False, [(_NOT_CHECKED, unseen)])

    trial.rewire(wiring.transmit, joined_lists(wiring, search.joins))
    findings = []
    if crossed := crossings(wiring, search.joins):
        said = f"the map as it was given joins the pulser to an input: {list_text(crossed, 8)}"
        findings.append(("UNSAFE", said))
    if relays := [wiring.transmit[k] for k in search.unseen()]:
        said = f"the drive of transmit relay {list_text(relays, 8)} was not found on every input"
        findings.append((_NOT_CHECKED, f"{said}, {_UNKNOWN}"))
    return Sides(not relays, findings or [("relays", "the map never joins the pulser to an input")])


def raise_the_level(trial: Trial, level_vpp: float) -> None:
    """In steps, on one pair of different elements."""
    wiring = trial.channel_map
    transmit = next(k for k, name in enumerate(wiring.transmit) if name)
    count = len(wiring.transmit)
    group = wiring.groups(transmit, [(transmit + count // 2 + k) % count for k in range(count)])[0]
    for step_vpp in list(steps_vpp(trial.rig.generator.amplitude_vpp, level_vpp))[1:]:
        with metering(trial, step_vpp) as meter:
            meter.shares(transmit, group)
    trial.drive_at(level_vpp)


def _first_vpp(trial: Trial) -> float:
    with trial.probing() as scanner:
        least_vpp = scanner.least_vpp()
    if least_vpp > trial.harmless_vpp:
        peak_v = trial.rig.generator.peak_voltage_v(least_vpp)
        raise InputError(
            f"the generator goes no lower than {least_vpp:g} V, which the amplifier makes "
            f"{peak_v:.2g} V, and an unproven map takes at most {HARMLESS_PEAK_V:g} V. Leave the "
            "amplifier out for this step, or put an attenuator before it and declare both"
        )
    return least_vpp
