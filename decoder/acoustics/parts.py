"""What scores a run's audio, as reports name it."""

from typing import NamedTuple


class ModelPart(NamedTuple):
    # A "scorer" of Gaussians or a "network" decides the words. Any other role only helps, as "speech detector" does.
    role: str
    name: str
    # The size of its parameters in memory.
    bytes: int


class ScoredBy(NamedTuple):
    parts: tuple[ModelPart, ...]
    # What each thread adds.
    scratch_bytes: int

    @property
    def model_bytes(self) -> int:
        return sum(part.bytes for part in self.parts)
