"""When does the electrical pick-up of the firing die away?"""

import numpy as np

from ringtrue.calibration.basics.numerics import FloatArray

# Tuned on simulated scans with interference, gain and clipping.
_EARLY_SHARE = 0.25  # of the time to the arrivals, within which the pick-up begins
_SECOND_BURST_SHARE = 0.2  # of that time, within which a second burst begins
_COMMON_QUANTILE = 0.7  # of the traces
_ARRIVALS_FROM = 0.4  # as a share of the record
_QUIET_QUANTILE = 0.2  # of the instants
_HARMLESS_POWER = 4e-4  # of an arrival's, which is 2 % of its amplitude
_SPAN_QUANTILES = (0.2, 0.8)  # of the peaks' times
_TOGETHER = 0.1  # their span, over the burst's length


def pick_up_end_s(power: FloatArray, step_s: float, trigger_s: float) -> float:
    """From (R, M) envelope powers. Both times count from the first sample.

    Unlike an arrival, the pick-up is early and in most traces at once.
    """
    common = np.quantile(power, _COMMON_QUANTILE, axis=0)
    arrival = np.median(power[:, int(_ARRIVALS_FROM * len(common)) :].max(1))
    quiet = max(3 * np.quantile(common, _QUIET_QUANTILE), _HARMLESS_POWER * arrival)
    loud = common > 2 * quiet
    # A clock need not start at the trigger. If the record does not hold its zero, the record's
    # start stands in, and only a burst that peaks at one moment in most traces counts.
    holds_trigger = -1 < trigger_s / step_s < len(common) / 2 + 1
    trigger = trigger_s / step_s * holds_trigger
    first = end = int(loud.argmax())
    while loud[end]:
        end += int(np.argmax(np.append(common[end:] <= quiet, True)))
        if end >= len(common) - 2:
            return 0.0
        flight = end + np.median(power[:, end:].argmax(1)) - trigger
        peaks = power[:, first:end].argmax(1)
        together = np.ptp(np.quantile(peaks, _SPAN_QUANTILES)) <= max(_TOGETHER * (end - first), 1)
        if first - trigger > _EARLY_SHARE * flight:
            return 0.0
        if not (holds_trigger or together):
            return 0.0
        # It may come in two bursts, at the trigger and at firing.
        again = end + int(loud[end:].argmax())
        if again - trigger > _SECOND_BURST_SHARE * flight:
            break
        end = again
    return step_s * end if end > first else 0.0
