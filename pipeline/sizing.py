"""Sizes a scan to a target sigma, by the noise in its own first shots.

Each transmitter still fires only once, so the water's drift and a shot's trigger error stay what
the fit takes them for.
"""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ringtrue.calibration import ScanPicker, Shot, plan_pairs
from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.pairs import TooFewPairsError
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.judging.result import Calibration
from ringtrue.calibration.picking.credibility import likeliest
from ringtrue.calibration.planning.forecast import Noise, Target, fewest_pairs
from ringtrue.calibration.planning.pilot import noise_from, pilot_pairs, with_positions
from ringtrue.common.errors import InputError
from ringtrue.common.wording import length_text
from ringtrue.config.settings import Settings
from ringtrue.drivers.factory import build_scanner

log = logging.getLogger(__name__)
_MARGIN = 1.1  # a pilot foretells the sigma to within about 5 %, so this is two of those
USUAL_SPEED_M_S = 1490.0  # a forecast needs it only to a few percent


def target_of(settings: Settings) -> Target:
    return Target(settings.plan.target_sigma_m, settings.plan.target_focus_sigma_m)


class Pilot:
    """`plan` holds the pilot's pairs for the first transmitters, and all others after them."""

    def __init__(
        self, layout: Layout, wanted: Array, transmitters: list[int], settings: Settings
    ) -> None:
        self._layout, self._wanted, self._target = layout, wanted, target_of(settings)
        self.pairs = pilot_pairs(wanted, transmitters)
        self.plan = np.where(self.pairs.any(1, keepdims=True), self.pairs, wanted)
        self._picker = ScanPicker(len(layout), settings.calibration.blank_s)
        self._awaited = set(np.flatnonzero(self.pairs.any(1)).tolist())

    def add(self, shot: Shot) -> bool:
        """Whether this shot completes the pilot."""
        if shot.transmitter not in self._awaited:
            return False
        self._picker.add(shot)
        self._awaited.remove(shot.transmitter)
        return not self._awaited

    def measured(self) -> tuple[Layout, Noise]:
        arrivals = self._picker.finish()
        if np.isfinite(likeliest(arrivals).peak_s).sum() < self.pairs.sum() / 10:
            raise TooFewPairsError("the first shots show too few pulses to measure their noise")
        layout = with_positions(self._layout, arrivals, USUAL_SPEED_M_S)
        return layout, noise_from(arrivals, layout, USUAL_SPEED_M_S, self._target)

    def thin_out(self) -> None:
        """Leaves in `plan` about the fewest pairs that reach the target. In doubt, all stay."""
        with suppress(TooFewPairsError):
            layout, noise = self.measured()
            noise = replace(noise, pair_m=_MARGIN * noise.pair_m)
            self.plan[:] = fewest_pairs(layout, self._wanted, noise, self._target, self.pairs).plan
        log.info("the target takes %d of %d pairs", self.plan.sum(), self._wanted.sum())


def simulated_noise(settings: Settings, layout: Layout) -> Noise:
    scanner = build_scanner(settings)
    if len(layout) != (count := scanner.open().elements):
        raise InputError(f"the simulated ring has {count} elements, and the layout {len(layout)}")
    wanted = plan_pairs(len(layout), None, settings.plan.fan_deg, layout=layout)
    pilot = Pilot(layout, wanted, np.flatnonzero(layout.sends).tolist(), settings)
    for transmitter in np.flatnonzero(pilot.pairs.any(1)).tolist():
        pilot.add(scanner.fire(transmitter, np.flatnonzero(pilot.pairs[transmitter])))
    return pilot.measured()[1]


def about_the_target(result: Calibration, settings: Settings) -> list[str]:
    sigmas_m = (result.rms_sigma_m or 0.0, result.focus_sigma_m or 0.0)
    if not result.accepted or target_of(settings).excess(*sigmas_m) <= 1:
        return []
    position, focus = map(length_text, sigmas_m)
    return [
        (
            f"the plan's target was missed, with a position sigma of {position} and a focusing "
            f"sigma of {focus}; a plan is sized by the noise alone, and cannot have more than all "
            "pairs"
        )
    ]
