"""The workspace's struct arrays, with errors that name the entry and the field as MATLAB does."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.formats.containers.container import Container, Record


@dataclass(frozen=True, eq=False)
class Struct:
    name: str  # such as Receive(3)
    fields: Record

    def __contains__(self, field: str) -> bool:
        return field in self.fields

    def vector(self, field: str) -> Array:
        values = self.fields.get(field)
        if values is None or isinstance(values, str) or not np.isfinite(values).all():
            raise InputError(f"{self.name}.{field} is missing, or is not a number")
        return values.ravel()

    def number(self, field: str, default: float | None = None) -> float:
        if default is not None and field not in self:
            return default
        return float(self.vector(field)[0])

    def positive(self, field: str) -> float:
        if (value := self.number(field)) <= 0:
            raise InputError(f"{self.name}.{field} is {value:g}, and must be positive")
        return value

    def index(self, field: str, count: int, default: int | None = None) -> int:
        """From 0, of a field that counts from 1 to `count`."""
        value = self.number(field, default)
        if not (1 <= value <= count and value == int(value)):
            raise InputError(f"{self.name}.{field} is {value:g}, and must be from 1 to {count}")
        return int(value) - 1

    def text(self, field: str) -> str:
        value = self.fields.get(field)
        return value if isinstance(value, str) else ""


def structs(container: Container, name: str, fields: Iterable[str]) -> list[Struct]:
    records = container.records(name, fields)
    return [
        Struct(f"{name}({number})" if len(records) > 1 else name, record)
        for number, record in enumerate(records, 1)
    ]
