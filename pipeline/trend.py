"""How has an array changed over a series of results?"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array, rms
from ringtrue.client.findings import Result
from ringtrue.common.errors import InputError
from ringtrue.common.wording import list_text
from ringtrue.pipeline.comparison import change_between, delay_change

_FADED_DB = 2.0
_SIGMAS = 6.0


@dataclass(frozen=True)
class Step:
    """One result against the first of its series."""

    result: Result
    scale_ppm: float
    rms_shift_m: float
    largest_shift_m: float
    gain_db: Array  # (N,) of whichever side fell more; NaN if unknown
    delay_s: Array  # (N,) of whichever side changed more; NaN if unknown
    fading: list[int]
    drifting: list[int]

    def figures(self) -> dict[str, float | None]:
        worst = {
            "largest_gain_loss_db": np.fmax.reduce(0 - self.gain_db),
            "largest_delay_change_s": np.fmax.reduce(np.abs(self.delay_s)),
        }
        return {"scale_change_ppm": self.scale_ppm, "rms_shift_m": self.rms_shift_m} | {
            name: None if np.isnan(value) else float(value) for name, value in worst.items()
        }


def trend(results: list[Result]) -> list[Step]:
    """Oldest first, of those that are of the newest one's array."""
    results = [each for each in results if _same_kind(each, results[-1])]
    with_gains = next((each for each in results if each.tx_gain), None)
    steps = []
    for result in results:
        with suppress(InputError):
            change, delays = change_between(results[0], result), delay_change(results[0], result)
            gain_db = _gain_db(with_gains or result, result)
            scatter_db = 1.5 * np.median(np.abs(np.nan_to_num(gain_db)))
            sending_s, listening_s = delays.own_s
            steps.append(
                Step(
                    result,
                    change.scale_ppm,
                    rms(change.shift_m),
                    float(np.nanmax(change.shift_m)),
                    gain_db,
                    np.where(
                        np.abs(sending_s) > np.abs(np.nan_to_num(listening_s)),
                        sending_s,
                        listening_s,
                    ),
                    np.flatnonzero(gain_db < -max(_FADED_DB, _SIGMAS * scatter_db)).tolist(),
                    delays.changed,
                )
            )
    return steps


def findings(steps: list[Step]) -> list[str]:
    """The elements to watch, as of the newest result."""
    if not steps:
        return []
    last, since = steps[-1], f"since result {steps[0].result.id}"
    labels = last.result.labels
    fading = [f"{labels[k]} ({last.gain_db[k]:+.1f} dB)" for k in last.fading]
    drifting = [f"{labels[k]} ({1e9 * last.delay_s[k]:+.0f} ns)" for k in last.drifting]
    return [
        f"{what} {since}: element {list_text(named)}."
        for what, named in (("Fading", fading), ("Delay drifting", drifting))
        if named
    ]


def _same_kind(first: Result, second: Result) -> bool:
    return first.simulated == second.simulated and np.shape(first.positions_m) == np.shape(
        second.positions_m
    )


def _gain_db(before: Result, after: Result) -> Array:
    if not (before.tx_gain and after.tx_gain):
        return np.full(len(after.positions_m), np.nan)
    old, new = (np.array([each.tx_gain, each.rx_gain], float) for each in (before, after))
    return 20 * np.log10(np.fmin(*(new / old)))
