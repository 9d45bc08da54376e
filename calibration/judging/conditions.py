"""What a calibration is given, apart from the measurements."""

from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics import water
from ringtrue.calibration.basics.geometry import rms_error_m
from ringtrue.calibration.basics.numerics import FloatArray
from ringtrue.common.temperature import celsius
from ringtrue.config.calibration import CalibrationSettings, Limits


@dataclass(frozen=True)
class Conditions:
    speed_m_s: float
    temperature_c: float | None
    layout: Layout
    settings: CalibrationSettings
    limits: Limits

    @classmethod
    def checked(
        cls,
        layout: Layout,
        speed_m_s: float | None,
        temperature_c: float | str | None,
        settings: CalibrationSettings | None,
        limits: Limits | None,
    ) -> "Conditions":
        temperature_c = None if temperature_c is None else celsius(temperature_c)
        return cls(
            water.speed_from_either(speed_m_s, temperature_c),
            temperature_c,
            layout,
            settings or CalibrationSettings(),
            limits or Limits(),
        )

    @property
    def scale_sigma_ppm(self) -> float | None:
        """From the thermometer; None where a sound speed was given instead."""
        if self.temperature_c is None:
            return None
        return (
            1e6
            * self.settings.temperature_sigma_k
            * water.scale_error_per_kelvin(self.temperature_c)
        )

    def gradient_sigma_m(self, positions_m: FloatArray) -> float | None:
        """The RMS error from water that warms evenly from one side to the other.

        To first order that is a change of shape, so no residual shows it.
        """
        water_c = self.temperature_c or water.temperature_at_c(self.speed_m_s)
        if water_c is None:
            return None
        change = self.settings.temperature_spread_k * water.scale_error_per_kelvin(water_c)
        arm_m = positions_m - positions_m.mean(0)
        errors_m = []
        for axis in np.eye(arm_m.shape[1]):
            along_m = (arm_m @ axis)[:, None]
            squared_m2 = np.sum(arm_m**2, axis=1, keepdims=True)
            bend_m = (along_m * arm_m - squared_m2 / 2 * axis) / (2 * np.sqrt(squared_m2.max()))
            errors_m.append(rms_error_m(arm_m + change * bend_m, arm_m))
        return max(errors_m)
