"""The one route by which a scan is corrected, whether it is a file or an array."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.correcting.clipping import Clipping
from ringtrue.calibration.correcting.inverse_filter import InverseFilter, check_sample_rate
from ringtrue.calibration.correcting.responses import Responses
from ringtrue.calibration.judging.notes import REVERSED_POLARITY
from ringtrue.calibration.picking.shot import Shot
from ringtrue.calibration.verifying.fitness import check_scan
from ringtrue.calibration.verifying.later_scan import LaterScan
from ringtrue.config.calibration import Limits

# These set the cost or the resolution.
_PROBED_STEP = 64  # a filtered trace that is not blank has next to no sample of exactly 0


class ScanCorrection:
    """Making one checks the scan, and raises OtherArrayError if it does not fit."""

    def __init__(
        self,
        responses: Responses,
        scan: LaterScan,
        starts_s: tuple[float, float],
        transmission: bool,
        temperature_c: float | None,
        limits: Limits,
    ) -> None:
        self.responses = responses
        self._scan = scan
        first = scan.firing_order[0]
        self.first_shot = scan.shot(first, np.flatnonzero(scan.pairs[first]))
        check_sample_rate(responses, self.first_shot)
        self.checked = check_scan(responses, scan, limits, temperature_c)
        self.change = change = self.checked.change
        self.filter = InverseFilter(responses, change, self.first_shot, starts_s, transmission)
        self.live = self.filter.live & [scan.pairs.any(1), scan.pairs.any(0)]
        self._heard = np.zeros_like(self.live)  # channels with a trace that is not blank
        self.clipped = np.zeros(scan.pairs.shape, bool)  # of the shots corrected so far
        blank_s = responses.survey.blank_s + max(change.delay_s, 0)
        self._clipping = Clipping(change.drive.pulse.blank_s if change.drive else blank_s)

    def corrected(self, shot: Shot) -> Array:
        """(R, samples)"""
        if self.live[0, shot.transmitter]:
            clipped = self._clipping.clipped(shot) & self.live[1, shot.receivers]
            self.clipped[shot.transmitter, shot.receivers] = clipped
        corrected = self.filter.corrected(shot)
        heard = corrected[:, ::_PROBED_STEP].any(1)
        self._heard[0, shot.transmitter] = heard.any()
        self._heard[1, shot.receivers] |= heard
        return corrected

    def finish(self) -> list[str]:
        """Once every shot is corrected: marks blank channels in `live`, and returns the notes."""
        responses = self.responses
        pairs = self._scan.pairs
        blank = self.live & ~self._heard
        self.live &= self._heard
        notes = list(self.change.notes)
        for why, channels in (
            (
                "dead in the calibration, so zero here",
                ~responses.live & [pairs.any(1), pairs.any(0)],
            ),
            ("blank in this scan, and so masked", blank),
        ):
            for side, mask in zip(("transmitter", "receiver"), channels, strict=True):
                if mask.any():
                    notes.append(f"{why}: {side} {responses.layout.named(np.flatnonzero(mask))}")
        if self.clipped.any():
            notes.append(
                f"{self.clipped.sum()} of {pairs.sum()} traces are clipped, and no filter can "
                "restore them. They are marked in the output"
            )
        return notes + [
            f"the calibration warned: {each}"
            for each in responses.warnings
            if not each.startswith(REVERSED_POLARITY)  # which the correction has put right
        ]
