"""Which column of RcvData holds each element, directly or through a multiplexer."""

import numpy as np

from ringtrue.calibration.basics.numerics import Array
from ringtrue.common.errors import InputError
from ringtrue.config.base import MAX_ELEMENTS
from ringtrue.formats.containers.container import Container
from ringtrue.formats.verasonics.structs import Struct, structs

_CONNECTORS = ("Connector", "ConnectorES")
TRANS_FIELDS = ("frequency", "numelements", *_CONNECTORS)
_CHECKED = "If that is wrong, the check of the wiring will say so"


class Channels:
    def __init__(self, container: Container, trans: Struct) -> None:
        self.elements = trans.index("numelements", MAX_ELEMENTS) + 1
        self.notes: list[str] = []
        multiplexers = structs(container, "Trans.HVMux", ("Aperture", "ApertureES"))
        self._is_multiplexed = bool(multiplexers and multiplexers[0].fields)
        table = (
            self._apertures(multiplexers[0], trans) if self._is_multiplexed else self._direct(trans)
        )
        self._columns = table.astype(int) - 1  # (N, apertures); -1 where not connected

    def columns(self, owner: Struct) -> Array:
        """(N,) in the aperture of a TX or a Receive."""
        apertures = self._columns.shape[1]
        return self._columns[:, owner.index("aperture", apertures) if self._is_multiplexed else 0]

    def by_element(self, owner: Struct, field: str, default: float) -> Array:
        """(N,) of a field that lists all elements, or only the connected ones. 0 for the others."""
        is_connected = self.columns(owner) >= 0
        values = owner.vector(field) if field in owner else np.full(self.elements, default)
        if len(values) == self.elements:
            return values * is_connected
        if len(values) != is_connected.sum():
            raise InputError(
                f"{owner.name}.{field} has {len(values)} values, for {self.elements} elements of "
                f"which {is_connected.sum()} are connected"
            )
        spread = np.zeros(self.elements)
        spread[is_connected] = values
        return spread

    def _direct(self, trans: Struct) -> Array:
        """ConnectorES is the signal in the plug, and Connector the channel behind any adapter."""
        in_order = np.arange(1, self.elements + 1)
        maps = {name: trans.vector(name) for name in _CONNECTORS if name in trans}
        name, numbers = next(iter(maps.items()), ("", in_order))
        if len(numbers) != self.elements:
            raise InputError(
                f"Trans.{name} has {len(numbers)} values, for {self.elements} elements"
            )
        if not all(np.array_equal(each, in_order) for each in maps.values()):
            self.notes.append(
                f"element i was read from column Trans.{name}(i) of RcvData, on which public "
                f"readers disagree. {_CHECKED}"
            )
        return numbers[:, None]

    def _apertures(self, multiplexer: Struct, trans: Struct) -> Array:
        name = "Aperture" if "Aperture" in multiplexer else "ApertureES"
        maps = {tuple(trans.vector(each)) for each in _CONNECTORS if each in trans}
        if name == "ApertureES" and len(maps) > 1:
            raise InputError(
                "an adapter reorders the channels behind the multiplexer, and "
                "Trans.HVMux.Aperture is not there to say how"
            )
        if np.shape(multiplexer.fields[name])[:1] != (self.elements,):
            raise InputError(f"Trans.HVMux.{name} must have a row for each element")
        self.notes.append(
            f"each shot's columns were taken from Trans.HVMux.{name}, which not all public readers "
            f"do. {_CHECKED}"
        )
        return multiplexer.vector(name).reshape(self.elements, -1)
