"""The transformer network's architecture, which training and decoding both follow. It is Whisper's encoder, masked.

    stem    two convolutions over three frames, each with a GELU. The second takes a step every ROW_FRAMES frames
    layer   x + attention(layer_norm(x)), and then x + down(gelu(up(layer_norm(x))))
    head    layer_norm(x) of a step and of those REACH before and after it -> gelu -> the bottleneck
    output  bottleneck -> log likelihoods of the senones

Steps come in chunks. A step attends to its own chunk and to the PAST_CHUNKS before it.
"""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...common.arrays import Array, frozen
from ...common.errors import require
from ...common.options import Options, option
from ...frontend.features.settings import WHISPER_BANDS, Clock

CLOCK = Clock(16000, 160)
HEAD_SIZE = 64
STEM_TAPS = 3
CHUNK_STEPS, PAST_CHUNKS = 16, 8
REACH = 4
# So many frames of zeros come before the first. With them, a chunk ends with the last whole frame of 320 ms of audio.
LEAD_FRAMES = 6
# The step that completes row 0: the first two are centred on those zeros.
DELAY_STEPS = 2 + REACH
# Whisper knows only so many positions, so they then start again.
POSITIONS = 1500


@dataclass(frozen=True, kw_only=True)
class TransformerShape(Options):
    architecture: ClassVar[str] = "transformer"

    width: int = option(384, "Channels between the layers.", HEAD_SIZE, 2048)
    hidden: int = option(1536, "Channels inside a layer.", 64, 8192)
    layers: int = option(4, "Layers.", 1, 64)
    bottleneck: int = option(128, "Channels before the senones.", 16, 1024)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not self.width % HEAD_SIZE, f"the width must be a multiple of {HEAD_SIZE}")
        require(not (self.hidden % 16 or self.bottleneck % 16), "channels must come in sixteens")

    @property
    def heads(self) -> int:
        return self.width // HEAD_SIZE

    def matrix_sizes(self) -> dict[str, tuple[int, ...]]:
        """As those of `Shape`. The matrix `attention` gives the queries, then the keys, then the values."""
        width, hidden, layers = self.width, self.hidden, self.layers
        return {
            "stem": (width, STEM_TAPS * WHISPER_BANDS),
            "stride": (width, STEM_TAPS * width),
            "attention": (layers, 3 * width, width),
            "mixing": (layers, width, width),
            "up": (layers, hidden, width),
            "down": (layers, width, hidden),
            "join": (width, 3 * width),
            "head": (self.bottleneck, width),
        }

    def float_sizes(self) -> dict[str, tuple[int, ...]]:
        """A norm has gains, and then biases."""
        return dict.fromkeys(("attention_norm", "up_norm"), (self.layers, 2, self.width)) | {
            "join_norm": (2, self.width)
        }


@functools.cache
def position_codes(width: int) -> Array:
    """Sines and cosines, [POSITIONS, width]."""
    angles = np.arange(POSITIONS)[:, None] * np.geomspace(1, 1e-4, width // 2)
    return frozen(np.hstack([np.sin(angles), np.cos(angles)]), np.float32)
