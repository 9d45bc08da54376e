"""Draws one trace in the terminal, which works over ssh beside a scanner."""

import numpy as np

from ringtrue.calibration import Pick
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.single_pulse import first_pulse
from ringtrue.cli.output import say
from ringtrue.client.messages import Trace

_COLUMNS, _ROWS = 66, 13


def show_trace(
    volts: Array, interval_s: float, start_s: float, pick: Pick | None, unit: str = "V"
) -> None:
    low, high = float(volts.min()), float(volts.max())
    rows = np.rint((volts - low) / ((high - low) or 1) * (_ROWS - 1)).astype(int)
    spans = [(part.min(), part.max()) for part in np.array_split(rows, min(_COLUMNS, len(rows)))]
    for row in reversed(range(_ROWS)):
        label = {_ROWS - 1: f"{high:.4g} {unit}", 0: f"{low:.4g} {unit}"}.get(row, "")
        print(
            f"{label:>12.12} |" + "".join("#" if a <= row <= b else " " for a, b in spans).rstrip()
        )
    duration_s = interval_s * len(volts)
    axis = ["-"] * len(spans)
    if pick is not None:
        axis[min(int((pick.time_s - start_s) / duration_s * len(axis)), len(axis) - 1)] = "^"
    first, last = f"{1e6 * start_s:.4g} µs", f"{1e6 * (start_s + duration_s):.4g} µs"
    print(f"{'':>12} +{''.join(axis)}\n{'':>14}{first}{last:>{len(axis) - len(first)}}")
    if pick is None:
        print("No arrival stands out from the noise.")
    else:
        say(
            f"First arrival (^) at {1e6 * pick.time_s:.4f} µs, {pick.amplitude:.4g} {unit}, "
            f"{pick.snr_db:.0f} dB over the noise"
        )


def show_pair(trace: Trace) -> None:
    samples, timing = np.array(trace.samples), (trace.interval_s, trace.start_s)
    found = first_pulse(samples, *timing, trace.blank_s)
    say(f"From element {trace.transmitter} to element {trace.receiver}:")
    show_trace(samples, *timing, found.pick if found else None, trace.unit)
    if found is not None:
        say(f"Its spectrum peaks at {found.frequency_hz / 1e6:.3g} MHz.")
    if trace.clipped:
        say(
            "The trace reaches full scale. That is harmless for the pick-up, but not for the "
            "arrival."
        )
    if trace.temperature_c is not None:
        say(f"Water: {trace.temperature_c:.3f} °C")
    if trace.simulated:
        say("This trace is simulated.")
