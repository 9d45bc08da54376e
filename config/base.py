"""What all settings tables have in common."""

from pydantic import BaseModel, ConfigDict

MIN_ELEMENTS = 8
MAX_ELEMENTS = 4096


class Table(BaseModel):
    """A TOML table that refuses unknown keys, wrong types and non-finite numbers."""

    model_config = ConfigDict(
        extra="forbid",
        strict=True,
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )
