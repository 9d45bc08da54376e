"""What a calibration is given, apart from the measurements."""

from dataclasses import dataclass

from ringtrue.calibration.array.pairs import (
    checked_nominal,
)
from ringtrue.calibration.basics import water
from ringtrue.calibration.basics.numerics import Array
from ringtrue.config.calibration import CalibrationSettings, Limits


@dataclass(frozen=True)
class Conditions:
    speed_m_s: float
    temperature_c: float | None
    nominal_m: Array | None
    settings: CalibrationSettings
    limits: Limits

    @classmethod
    def checked(
        cls,
        count: int,
        speed_m_s: float | None,
        temperature_c: float | None,
        nominal_m: Array | None,
        settings: CalibrationSettings | None,
        limits: Limits | None,
    ) -> "Conditions":
        return cls(
            water.speed_from_either(speed_m_s, temperature_c),
            temperature_c,
            checked_nominal(nominal_m, count),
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
