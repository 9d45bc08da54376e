"""Reduces one shot to its candidate packets, and enters them in the scan's tables."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.picking.arrivals import Arrivals
from ringtrue.calibration.picking.conditioning import blank_samples, conditioned, out_of_band
from ringtrue.calibration.picking.onsets import threshold_crossings
from ringtrue.calibration.picking.packet_spectra import PackedSpectra, flat_topped, packet_spectra
from ringtrue.calibration.picking.packets import envelope_power, find_packets, noise_power
from ringtrue.calibration.picking.shot import Shot
from ringtrue.calibration.picking.time_gain import applied_gain, gain_at

# Tuned on simulated scans with interference, gain and clipping.
_MAY_BE_CLIPPED = 0.15  # of the loudest power; a flat top adds to the envelope, but not so much
_NEEDED_LEAD = 0.6  # the share of a pulse's rise that the record must hold,
_NEEDED_TAIL = 0.4  # and that of its tail

# These set the cost or the resolution.
_CHUNK_SAMPLES = 1_100_000  # fits the cache, yet is long enough that threads seldom contend


def pick_shot(arrivals: Arrivals, shot: Shot) -> None:
    """The scan's pulse must be known, and the shot restored. Threads may pick different shots."""
    assert arrivals.pulse is not None
    count, samples = shot.traces.shape
    blank = blank_samples(arrivals.pulse.blank_s - shot.starts_s.min(), shot.interval_s, samples)
    outside = out_of_band(shot.transmitter, shot.traces, shot.interval_s, blank, arrivals.pulse)
    if outside is not None:
        arrivals.out_of_band.append(outside)
    # Each chunk takes channels from all over the array, to show what is common to them.
    chunks = min(-(-count * samples // _CHUNK_SAMPLES), count)
    for first in range(chunks):
        _pick_traces(arrivals, shot, slice(first, None, chunks), blank, outside is not None)


def _pick_traces(
    arrivals: Arrivals, shot: Shot, rows: slice, blank: int, is_filtered: bool
) -> None:
    pulse = arrivals.pulse
    table = arrivals.candidates
    interval_s = shot.interval_s
    assert pulse is not None
    transmitter = shot.transmitter
    receivers = shot.receivers[rows]
    traces = shot.traces[rows]
    starts_s = shot.starts_s[rows] - arrivals.origin_s
    centred = conditioned(traces, interval_s, blank, pulse, arrivals.tones, is_filtered)
    power, step_s = envelope_power(centred, interval_s, pulse.band)
    blank_s = blank * interval_s
    record_s = traces.shape[1] * interval_s
    noise = noise_power(power[:, min(int(np.ceil(blank_s / step_s)), power.shape[1] - 4) :])
    # A pulse that is cut by the blank or by the record's end has lost its phase.
    lead_s, tail_s = (pulse.code.length_s / 2,) * 2 if pulse.code else (pulse.lead_s, pulse.tail_s)
    whole_s = (blank_s + _NEEDED_LEAD * lead_s, record_s - _NEEDED_TAIL * tail_s)
    # Packets are found as recorded, since a gain that is undone lifts the early noise.
    packets = find_packets(power, noise, step_s, pulse.band, whole_s)
    row = packets.row
    time_s = packets.time_s

    amplified: Array | float = 1.0
    usual_gain = 1.0
    if (gain := applied_gain(shot, pulse.gain_rate_hz, pulse.blank_s)) is not None:
        amplified, lag_s = gain_at(gain, time_s, interval_s, pulse.band.sigma_hz)
        time_s = time_s - lag_s
        usual_gain = gain[(blank + len(gain)) // 2]

    arrivals.recorded[transmitter, receivers] = noise > 0
    table.peak_s[:, transmitter, receivers] = np.nan
    table.amplitude[:, transmitter, receivers] = 0
    table.noise[:, transmitter, receivers] = np.sqrt(noise) / usual_gain
    if arrivals.onset_s is not None:
        crossing = blank + threshold_crossings(centred[:, blank:])
        arrivals.onset_s[transmitter, receivers] = starts_s + interval_s * crossing
    if len(row) == 0:
        return
    place = (packets.slot, transmitter, receivers[row])
    table.peak_s[place] = starts_s[row] + time_s
    table.amplitude[place] = np.sqrt(packets.power) / amplified
    table.noise[place] = np.sqrt(noise[row]) / amplified
    table.common[place] = np.sqrt(packets.common_power) / amplified
    loud = packets.power >= _MAY_BE_CLIPPED * packets.power.max()
    clipped = np.zeros(len(row), bool)
    clipped[loud] = flat_topped(traces, row[loud], time_s[loud], pulse, interval_s)
    table.clipped[place] = clipped
    time_s = table.peak_s[place] - starts_s[row]  # as the table has rounded it
    spectra = packet_spectra(centred, row, time_s, pulse, interval_s, gain)
    arrivals.packed_spectra.append(
        PackedSpectra.of(transmitter, receivers[row], packets.slot, spectra)
    )
