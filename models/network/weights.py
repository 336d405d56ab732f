"""A trained small network: its 8-bit weights, and the senones that it scores."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...common import cache
from ...common.arrays import Array, checked, frozen
from ...common.errors import LexitreeError, require
from ...frontend.features.settings import NETWORK_INPUTS, FrontendSettings
from ..phones import PhoneSet
from .shape import ROWS_PER_STEP, STEM_FRAMES, TAPS, Shape

_LARGEST = 1e4


def senone_signature(frontend: FrontendSettings, phones: PhoneSet) -> str:
    """Equal for two models if one network suits both: their frames and their senones mean the same."""
    listed = (phones.senones.astype("<i4").tobytes(), phones.contexts.tobytes(), " ".join(phones.names).encode())
    return cache.digest(f"{frontend.sample_rate} {frontend.shift} {frontend.window}".encode(), *listed)


def matrix_shapes(shape: Shape, senones: int) -> dict[str, tuple[int, ...]]:
    """Each is stored as NAME.codes, with NAME.scales and NAME.biases for its outputs."""
    return {
        "stem": (shape.width, STEM_FRAMES * NETWORK_INPUTS),
        "up": (shape.blocks, shape.hidden, shape.width),
        "down": (shape.blocks, shape.width, shape.hidden),
        "head": (ROWS_PER_STEP * shape.bottleneck, shape.width),
        "output": (senones, shape.bottleneck),
    }


@dataclass(frozen=True, eq=False, repr=False)
class NetworkWeights:
    shape: Shape
    signature: str
    # The matrices; the blocks' `taps`; and `log_prior`, how often each senone was heard. Fillers count as silence.
    arrays: Mapping[str, Array]

    @classmethod
    def from_stored(cls, header: Any, arrays: Mapping[str, Array]) -> Self:
        is_whole = isinstance(header, dict) and isinstance(header.get("shape"), dict)
        if not is_whole or not isinstance(header.get("signature"), str):
            raise LexitreeError("the network's header is damaged")
        shape = Shape.from_mapping(header["shape"])
        floats = {
            "log_prior": checked(arrays, "log_prior", float, (None,), -50, 0),
            "taps": checked(arrays, "taps", float, (shape.blocks, TAPS, shape.width), -_LARGEST, _LARGEST),
        }
        codes = {}
        for name, size in matrix_shapes(shape, len(floats["log_prior"])).items():
            codes[f"{name}.codes"] = frozen(checked(arrays, f"{name}.codes", int, size, -127, 127), np.int8)
            for part in (f"{name}.scales", f"{name}.biases"):
                floats[part] = checked(arrays, part, float, size[:-1], -_LARGEST, _LARGEST)
        return cls(shape, header["signature"], codes | {name: frozen(a, np.float32) for name, a in floats.items()})

    @property
    def header(self) -> dict[str, Any]:
        return {"shape": dataclasses.asdict(self.shape), "signature": self.signature}

    def matrix(self, name: str) -> tuple[Array, Array, Array]:
        return self.arrays[f"{name}.codes"], self.arrays[f"{name}.scales"], self.arrays[f"{name}.biases"]

    def check_fits(self, frontend: FrontendSettings, phones: PhoneSet, senones: int) -> None:
        fits = self.signature == senone_signature(frontend, phones) and len(self.arrays["log_prior"]) == senones
        require(fits, "the network was trained for other senones")
