"""What a calibration is given, apart from the measurements."""

from dataclasses import dataclass

from ringtrue.calibration.array.layout import Layout
from ringtrue.calibration.basics import water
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
        temperature_c: float | None,
        settings: CalibrationSettings | None,
        limits: Limits | None,
    ) -> "Conditions":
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
