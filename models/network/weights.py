"""A trained network: its 8-bit weights, and the senones that it scores."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...common import cache
from ...common.arrays import Array, checked, frozen
from ...common.errors import LexitreeError, require
from ...frontend.features.settings import FrontendSettings
from ..phones import PhoneSet
from .shape import Shape
from .transformer_shape import CLOCK, TransformerShape

NEEDS_WHISPERS_CLOCK = "a transformer network needs a model of 16 kHz audio with 100 frames a second"
_LARGEST = 1e4
_SHAPES: tuple[type[Shape | TransformerShape], ...] = (Shape, TransformerShape)


def senone_signature(frontend: FrontendSettings, phones: PhoneSet) -> str:
    """Equal for two models if one network suits both: their frames and their senones mean the same."""
    listed = (phones.senones.astype("<i4").tobytes(), phones.contexts.tobytes(), " ".join(phones.names).encode())
    return cache.digest(f"{frontend.sample_rate} {frontend.shift} {frontend.window}".encode(), *listed)


@dataclass(frozen=True, eq=False, repr=False)
class NetworkWeights:
    shape: Shape | TransformerShape
    signature: str
    # What the shape lists; the `output` matrix; and `log_prior`, how often each senone was heard, fillers as silence.
    arrays: Mapping[str, Array]

    @classmethod
    def from_stored(cls, header: Any, arrays: Mapping[str, Array]) -> Self:
        is_whole = isinstance(header, dict) and isinstance(header.get("shape"), dict)
        if not is_whole or not isinstance(header.get("signature"), str):
            raise LexitreeError("the network's header is damaged")
        named = [kind for kind in _SHAPES if kind.architecture == header.get("architecture", Shape.architecture)]
        require(named, "the network has an unknown architecture")
        shape = named[0].from_mapping(header["shape"])
        floats = {"log_prior": checked(arrays, "log_prior", float, (None,), -50, 0)}
        for name, size in shape.float_sizes().items():
            floats[name] = checked(arrays, name, float, size, -_LARGEST, _LARGEST)
        codes = {}
        for name, size in (shape.matrix_sizes() | {"output": (len(floats["log_prior"]), shape.bottleneck)}).items():
            codes[f"{name}.codes"] = frozen(checked(arrays, f"{name}.codes", int, size, -127, 127), np.int8)
            for part in (f"{name}.scales", f"{name}.biases"):
                floats[part] = checked(arrays, part, float, size[:-1], -_LARGEST, _LARGEST)
        return cls(shape, header["signature"], codes | {name: frozen(a, np.float32) for name, a in floats.items()})

    @property
    def header(self) -> dict[str, Any]:
        shape = self.shape
        return {"architecture": shape.architecture, "shape": dataclasses.asdict(shape), "signature": self.signature}

    @property
    def is_transformer(self) -> bool:
        return isinstance(self.shape, TransformerShape)

    def matrix(self, name: str) -> tuple[Array, Array, Array]:
        return self.arrays[f"{name}.codes"], self.arrays[f"{name}.scales"], self.arrays[f"{name}.biases"]

    def check_fits(self, frontend: FrontendSettings, phones: PhoneSet, senones: int) -> None:
        fits = self.signature == senone_signature(frontend, phones) and len(self.arrays["log_prior"]) == senones
        require(fits, "the network was trained for other senones")
        require(not self.is_transformer or frontend.clock == CLOCK, NEEDS_WHISPERS_CLOCK)
