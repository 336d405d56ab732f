"""The settings of `train --network`."""

from dataclasses import dataclass

from ...common.options import Options, option


@dataclass(frozen=True, kw_only=True)
class NetworkOptions(Options):
    epochs: float = option(0.0, "With --network: passes over the speech; 0 picks a number to suit it.", 0, 10_000)
    learning_rate: float = option(0.0, "With --network: 0 picks one for fine-tuning or for a new network.", 0, 0.1)
    fresh: bool = option(False, "With --network: start from random weights, although the model has a network.")
    encoder: str = option("", "With --network: start a new one from the encoder of this Whisper model.")
    small: bool = option(False, "With --network: fine-tune the small network of the fast preset.")
    compile: bool = option(False, "With --network: compile it first, which pays in long runs. Needs a C++ compiler.")
