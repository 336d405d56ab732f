"""The convolutional network's architecture, which training and decoding both follow.

    stem    the inputs of STEM_FRAMES frames -> width, once in each step of STEP_FRAMES frames
    block   x + down(gelu(up(rms_norm(convolution over time, channel by channel (x)))))
    head    rms_norm(x) -> a bottleneck for each row, of which a step has ROWS_PER_STEP
    output  bottleneck -> log likelihoods of the senones

Every convolution is causal. A block looks one step ahead by delaying its result, and its residual, by one step.
"""

from dataclasses import dataclass
from typing import ClassVar

from ...common.errors import require
from ...common.options import Options, option
from ...frontend.features.settings import NETWORK_INPUTS

STEP_FRAMES, STEM_FRAMES = 4, 8
ROW_FRAMES = 2
ROWS_PER_STEP = STEP_FRAMES // ROW_FRAMES
TAPS = 7
NORM_EPSILON = 1e-5
# Neighbouring rows hear much the same audio, so a path's log likelihood is only this share of their sum.
ACOUSTIC_SCALE = 1 / 3


@dataclass(frozen=True, kw_only=True)
class Shape(Options):
    architecture: ClassVar[str] = "convolutional"

    width: int = option(256, "Channels between the blocks.", 16, 2048)
    hidden: int = option(768, "Channels inside a block.", 16, 8192)
    blocks: int = option(10, "Blocks.", 1, 64)
    bottleneck: int = option(128, "Channels before the senones.", 16, 1024)
    delay: int = option(6, "Steps of look-ahead.", 0, 16)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.width % 16 or self.hidden % 16 or self.bottleneck % 16), "channels must come in sixteens")
        require(self.delay <= self.blocks, "a block can look only one step ahead")

    @property
    def delays(self) -> list[int]:
        """Each block's share of the look-ahead, spread evenly."""
        reached = [-(-self.delay * block // self.blocks) for block in range(self.blocks + 1)]
        return [reached[block + 1] - reached[block] for block in range(self.blocks)]

    def matrix_sizes(self) -> dict[str, tuple[int, ...]]:
        """The body's. Each is stored as NAME.codes, with NAME.scales and NAME.biases for its outputs."""
        return {
            "stem": (self.width, STEM_FRAMES * NETWORK_INPUTS),
            "up": (self.blocks, self.hidden, self.width),
            "down": (self.blocks, self.width, self.hidden),
            "head": (ROWS_PER_STEP * self.bottleneck, self.width),
        }

    def float_sizes(self) -> dict[str, tuple[int, ...]]:
        return {"taps": (self.blocks, TAPS, self.width)}
