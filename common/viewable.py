"""Gives a result its pictures.

They are the report's, which lies above every package that defines a result. So it is found by
name, and only when a picture is asked for. Nothing else needs it, or matplotlib.
"""

from importlib import import_module
from typing import Any


class Viewable:
    def plot(self, section: str = "array") -> Any:
        """Draw one section of the report, and return the matplotlib figure.

        `section` is "array" or "delays". A calibration that was just made also has "focus",
        "responses", "matrices", "residuals", "gather", "traces" and "water".
        """
        return import_module("ringtrue.report.views").plot(self, section)

    def _repr_html_(self) -> str:
        """What a Jupyter notebook shows."""
        return import_module("ringtrue.report.views").notebook_html(self)
