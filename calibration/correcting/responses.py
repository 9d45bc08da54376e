"""What the array does to a pulse, as a water shot shows it.

With its time of flight and its two delays taken off, the spectrum of a pair (i, j) is

    pulse × transmit[i] × receive[j] × beam(angle at i) × beam(angle at j) × spreading.

The factors are found by alternating least squares at each frequency.
"""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.array.plans import spread_pairs
from ringtrue.calibration.basics.checkpoint import checkpoint
from ringtrue.calibration.basics.geometry import off_axis_rad, pair_distances
from ringtrue.calibration.basics.numerics import (
    TINY,
    Array,
    ComplexArray,
    FloatArray,
    IndexArray,
    Mask,
    phasor,
)
from ringtrue.calibration.correcting.reference import Reference
from ringtrue.calibration.picking.pulse import Pulse
from ringtrue.calibration.refinement.phase import pair_noise
from ringtrue.calibration.refinement.phase_lock import PhaseFit

# Derived from physics or statistics.
_PAIRS_PER_ELEMENT = 48  # then a response's noise is a seventh of one trace's
_NULL = 0.25  # of the peak; the first side lobe of a burst's spectrum is 0.22

# Tuned on simulated later scans, with and without a body.
_MODEL_ERROR = 0.01  # of a typical pulse
_EVEN_SPLIT = 0.2  # the mean polarity, where neither sign has a clear majority

# These set the cost or the resolution.
BEAM_STEP_RAD = np.radians(2)
_BEAM_STEPS = 46  # to 90°
_ROUNDS = 8


@dataclass(frozen=True, repr=False)
class Responses:
    """Of N elements at the K frequencies of `survey`. Pass it to `correct_waveforms`."""

    layout: Layout
    positions_m: FloatArray  # (N, D) in the result's frame
    speed_m_s: float
    survey: Pulse
    pulse: ComplexArray  # (K,) what all pairs share, of unit peak
    delays_s: FloatArray  # (2, N) transmit and receive
    elements: ComplexArray  # (2, K, N) complex, over the typical element's; 0 for a silent channel
    beam: ComplexArray  # (K, A) complex, one way, at the middles of steps of BEAM_STEP_RAD
    half_angle_rad: float
    simulated: bool = False
    source: str = "a calibration in memory"  # which calibration this is, for people
    warnings: tuple[str, ...] = ()  # the calibration's own
    reference: Reference | None = None  # to check a scan by; a subscriber's message has none

    def __repr__(self) -> str:
        low_hz, high_hz = self.survey.frequencies_hz[[0, -1]]
        return f"<Responses of {len(self.layout)} elements, {low_hz:.3g} to {high_hz:.3g} Hz>"

    @property
    def live(self) -> Mask:
        """(2, N)"""
        return _live(self.elements)

    @property
    def band(self) -> slice:
        """The frequencies of the pulse's own lobe. Past a null of the drive, no phase is sure."""
        size = np.abs(self.pulse)
        nulls = (
            np.flatnonzero((size[1:-1] < np.minimum(size[:-2], size[2:])) & (size[1:-1] < _NULL))
            + 1
        )
        peak = size.argmax()
        first = nulls[nulls < peak].max(initial=-1) + 1
        end = nulls[nulls > peak].min(initial=len(size))
        return slice(first, end) if end - first > 1 else slice(None)

    @property
    def over_the_band(self) -> Array:
        """(2, N) one complex number for each channel: its gain, and its phase beyond its delay."""
        return _over_the_band(self.elements, self.pulse)

    def positions_only_peak(self) -> float:
        """The share of a point target's peak that is left if only the positions are corrected."""
        omega = 2 * np.pi * self.survey.frequencies_hz[:, None]
        sums = np.abs(self.pulse).astype(complex)
        sizes = np.abs(self.pulse)
        for response, delay_s, live in zip(self.elements, self.delays_s, self.live, strict=True):
            sums *= np.sum(
                response * np.exp(-1j * omega * (delay_s - delay_s[live].mean())), axis=1
            )
            sizes = sizes * np.abs(response).sum(1)
        return float(abs(sums.sum()) / sizes.sum())


def measure_responses(fit: PhaseFit, speed_m_s: float, origin_s: float) -> Responses:
    """In the fit's own frame, with its delays on the scan's clock."""
    lobes = fit.lobes
    solution = fit.solution
    survey = fit.lobes.pulses.survey
    count = len(lobes.layout)
    omega = 2 * np.pi * survey.frequencies_hz
    usable = solution.used & lobes.pulses.on_time
    chosen = spread_pairs(usable, _PAIRS_PER_ELEMENT * count)
    chosen |= usable & (chosen.sum(0) < 4)
    ends = tx, rx = np.nonzero(chosen)

    distance_m = pair_distances(solution.positions_m)[ends]
    late_s = lobes.pulses.peak_s[ends] - (solution.model_range_m() / lobes.speed_m_s)[ends]
    spreading = (distance_m / distance_m.max()) ** ((1 - lobes.layout.dimensions) / 2)
    typical = np.median(lobes.pulses.amplitude[ends])
    spectra = lobes.pulses.spectra[:, tx, rx] * phasor(-np.outer(omega, late_s))
    spectra *= (1 / (spreading * np.abs(spectra).mean())).astype(np.float32)
    # Clipping, and whatever else a louder pulse does not reduce, leaves an error of about 1 %.
    noise = np.hypot(pair_noise(lobes.pulses)[ends] / typical, _MODEL_ERROR)
    weight = ((spreading / noise) ** 2 / (1 + 10 * lobes.pulses.clipped[ends])).astype(np.float32)
    angle_rad = off_axis_rad(solution.positions_m, lobes.layout.normals_at(solution.positions_m))
    steps = [
        np.minimum(each[ends] / BEAM_STEP_RAD, _BEAM_STEPS - 1).astype(int)
        for each in (angle_rad, angle_rad.T)
    ]

    elements, variances, beam = _factorise(spectra, weight, ends, steps, fit.phases.receive_phasor)
    pulse, elements, variances = _relative_to_typical(elements, variances)
    delays_s = np.nan_to_num(
        [solution.transmit_m / lobes.speed_m_s[:, 0] + origin_s, solution.receive_m / speed_m_s]
    )
    return Responses(
        lobes.layout,
        solution.positions_m,
        speed_m_s,
        survey,
        pulse,
        delays_s,
        _shrunk(elements, variances, pulse),
        beam,
        lobes.beam.half_angle_rad,
    )


class _Groups:
    """Sums (K, P) values over the pairs of each group."""

    def __init__(self, group: IndexArray, count: int) -> None:
        self._order = np.argsort(group, kind="stable")
        self._count = count
        self._present, self._starts = np.unique(group[self._order], return_index=True)

    def sums(self, values: Array) -> Array:
        sums = np.zeros((len(values), self._count), values.dtype)
        sums[:, self._present] = np.add.reduceat(values.take(self._order, 1), self._starts, axis=1)
        return sums

    def regression(
        self, spectra: ComplexArray, model: Array, weight: FloatArray
    ) -> tuple[Array, Array]:
        """(K, G) the two sides of each group's normal equation for spectra = factor × model."""
        weighted = weight * model.conj()
        return self.sums(weighted * spectra), self.sums((weighted * model).real)


def _factorise(
    spectra: ComplexArray,
    weight: FloatArray,
    ends: tuple[Array, ...],
    steps: list[Array],
    start: Array,
) -> tuple[Array, Array, Array]:
    """(2, K, N) responses, their variances, and the (K, A) beam, from (K, P) spectra."""
    by_end = [_Groups(end, len(start)) for end in ends]
    by_step = [_Groups(step, _BEAM_STEPS) for step in steps]
    elements = np.tile(np.where(start == 0, 1, start).astype(np.complex64), (2, len(spectra), 1))
    beam = np.ones((len(spectra), _BEAM_STEPS), np.complex64)
    information = np.zeros(elements.shape)
    # With few pairs an element, what one learns takes longer to reach the others.
    for _ in range(_ROUNDS * int(np.clip(_PAIRS_PER_ELEMENT * len(start) / len(weight), 1, 5))):
        checkpoint()
        two_way = beam.take(steps[0], 1) * beam.take(steps[1], 1)
        for side in (0, 1):
            other = elements[1 - side].take(ends[1 - side], 1) * two_way
            sums, information[side] = by_end[side].regression(spectra, other, weight)
            elements[side] = sums / (information[side] + TINY)
        pairs = elements[0].take(ends[0], 1) * elements[1].take(ends[1], 1)
        sums, totals = np.sum(
            [
                by_step[k].regression(spectra, pairs * beam.take(steps[1 - k], 1), weight)
                for k in (0, 1)
            ],
            axis=0,
        )
        seen = totals[0].real > 0
        # Half a step, since both ends of a pair take it.
        beam[:, seen] = (beam[:, seen] + sums[:, seen] / (totals[:, seen] + TINY)) / 2
    misfit = np.abs(spectra - pairs * two_way) ** 2 @ weight / max(len(weight) - 2 * len(start), 1)
    variances = misfit[:, None] / (information + TINY)

    # The common pulse is that of the mean angle in phase, and of the axis in size.
    mean = np.sum(np.abs(totals) * beam**2, axis=1, keepdims=True)
    on_axis = np.abs(beam[:, seen][:, :3]).mean(1, keepdims=True)
    scale = on_axis * np.exp(0.5j * np.angle(mean)) + TINY
    elements[0] = elements[0] * scale**2
    variances[0] = variances[0] * np.abs(scale) ** 4
    filled = [
        np.interp(np.arange(_BEAM_STEPS), np.flatnonzero(seen), row[seen]) for row in beam / scale
    ]
    return elements, variances, np.array(filled)


def _live(elements: ComplexArray) -> Array:
    return np.abs(elements).max(1) > 0


def _over_the_band(elements: ComplexArray, pulse: ComplexArray) -> Array:
    power = np.abs(pulse)[:, None] ** 2 / np.sum(np.abs(pulse) ** 2)
    gain = np.sqrt(np.sum(power * np.abs(elements) ** 2, axis=-2))
    return gain * np.exp(1j * np.angle(np.sum(power * elements, axis=-2)))


def _relative_to_typical(elements: ComplexArray, variances: Array) -> tuple[Array, Array, Array]:
    """The pulse, and the responses and their variances over each side's typical one."""
    live = _live(elements)
    pulse = np.ones(elements.shape[1], complex)
    loudest = np.prod(np.abs(elements).sum(2), axis=0).argmax()
    signs = []
    for side in (0, 1):
        own = elements[side][:, live[side]]
        unit = own / (np.abs(own[loudest]) + TINY)
        # Squares hide the polarity, so they give the phase that the channels have in common.
        sign = np.where(
            (unit[loudest] * np.sqrt(np.sum(unit[loudest] ** 2)).conj()).real < 0, -1, 1
        )
        signs.append(np.zeros(len(live[side])))
        signs[side][live[side]] = sign = sign * (np.sign(sign.sum()) or 1)
        if side and signs[0] @ signs[1] < 0 and abs(sign.mean()) < _EVEN_SPLIT:
            sign = -sign  # near an even split, the two majorities must be the same half
        typical = np.median(np.abs(own), axis=1) * np.exp(1j * np.angle(unit @ sign)) + TINY
        elements[side] /= typical[:, None]
        variances[side] /= np.abs(typical[:, None]) ** 2
        pulse *= typical
    return pulse / np.abs(pulse).max(), elements, variances


def _shrunk(elements: ComplexArray, variances: Array, pulse: ComplexArray) -> Array:
    """Towards each channel's one number for the band, as far as noise explains the difference."""
    flat = _over_the_band(elements, pulse)[:, None]
    live = _live(elements)
    departure = elements - flat
    power = np.abs(flat) ** 2 + TINY
    for side in (0, 1):
        seen, noise = (
            (each / power[side])[:, live[side]]
            for each in (np.abs(departure[side]) ** 2, variances[side])
        )
        real = np.maximum(np.median(seen, axis=1) / np.log(2) - np.median(noise, axis=1), 0)
        departure[side][:, live[side]] *= real[:, None] / (real[:, None] + noise + TINY)
    return ((flat + departure) * live[:, None]).astype(np.complex64)
