"""Responses as named arrays of real numbers, as a reference file and a message hold them."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics.numerics import Array
from ringtrue.calibration.correcting.responses import BEAM_STEP_RAD, Responses
from ringtrue.calibration.picking.compression import Code
from ringtrue.calibration.picking.packets import Band
from ringtrue.calibration.picking.pulse import Pulse
from ringtrue.common.errors import InputError

RESPONSES_SCHEMA = 1
COMPLEX_PARTS = ("pulse", "elements", "beam")
_PULSE_NUMBERS = ("lead_s", "tail_s", "blank_s", "gain_rate_hz")


def survey_arrays(pulse: Pulse) -> dict[str, Any]:
    arrays = {name: getattr(pulse, name) for name in (*_PULSE_NUMBERS, "frequencies_hz")}
    code = {f"code_{name}": value for name, value in vars(pulse.code).items()} if pulse.code else {}
    return arrays | vars(pulse.band) | code


def survey_from(stored: Mapping[str, Any]) -> Pulse:
    code = None
    if "code_taps" in stored:
        times_s = (float(stored["code_interval_s"]), float(stored["code_length_s"]))
        code = Code(np.array(stored["code_taps"]), *times_s)
    return Pulse(
        Band(float(stored["centre_hz"]), float(stored["sigma_hz"])),
        frequencies_hz=np.array(stored["frequencies_hz"]),
        code=code,
        **{name: float(stored[name]) for name in _PULSE_NUMBERS},
    )


def responses_arrays(responses: Responses) -> dict[str, Any]:
    """All but the layout and the survey. A complex array has a first axis of real and imaginary."""
    arrays: dict[str, Any] = {
        name: np.array([np.real(values), np.imag(values)], np.float32)
        for name in COMPLEX_PARTS
        for values in [getattr(responses, name)]
    }
    plain = ("positions_m", "delays_s", "speed_m_s", "half_angle_rad", "simulated")
    arrays |= {name: getattr(responses, name) for name in plain} | {"schema": RESPONSES_SCHEMA}
    arrays["source"] = np.frombuffer(responses.source.encode(), np.uint8)
    arrays["warnings"] = np.frombuffer(json.dumps(responses.warnings).encode(), np.uint8)
    return {f"response_{name}": values for name, values in arrays.items()}


def responses_from(stored: Mapping[str, Any], layout: Layout, survey: Pulse) -> Responses:
    def part(name: str) -> Array:
        return np.asarray(stored[f"response_{name}"])

    def text(name: str) -> str:
        return part(name).astype(np.uint8).tobytes().decode()

    if part("schema") > RESPONSES_SCHEMA:
        raise InputError(f"the responses are from a newer ringtrue (format {part('schema')})")
    pulse, elements, beam = (part(name)[0] + 1j * part(name)[1] for name in COMPLEX_PARTS)
    return Responses(
        layout,
        part("positions_m"),
        float(part("speed_m_s")),
        survey,
        pulse,
        part("delays_s"),
        elements,
        beam,
        float(part("half_angle_rad")),
        bool(part("simulated")),
        text("source"),
        tuple(json.loads(text("warnings"))) if "response_warnings" in stored else (),
    )


def responses_for_export(responses: Responses) -> dict[str, Array]:
    """Complex, as MATLAB and NumPy users want them."""
    return {
        "response_frequencies_hz": responses.survey.frequencies_hz,
        "pulse_spectrum": responses.pulse,
        "tx_response": responses.elements[0],
        "rx_response": responses.elements[1],
        "response_tx_delay_s": responses.delays_s[0],
        "response_rx_delay_s": responses.delays_s[1],
        "beam_response": responses.beam,
        "beam_angles_rad": BEAM_STEP_RAD * (np.arange(responses.beam.shape[1]) + 0.5),
    }
