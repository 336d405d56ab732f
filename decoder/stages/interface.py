"""A stage maps one stream's segments to segments."""

from abc import ABC, abstractmethod

from ..results import Final, Partial
from ..streaming.options import StreamOptions


class Stage(ABC):
    """Each stream has its own, so it may keep state. It may split segments, join them, or hold them back."""

    def __init__(self, options: StreamOptions) -> None:
        self.options = options

    @staticmethod
    @abstractmethod
    def is_wanted(options: StreamOptions) -> bool: ...

    @abstractmethod
    def accept(self, segment: Final) -> list[Final]:
        """The segments that are ready, now that this one has come."""

    def flush(self) -> list[Final]:
        """Those that it still holds when the input ends."""
        return []

    def preview(self, partial: Partial) -> Partial:
        """The guess as it is to be shown. It will be replaced, so it must leave no trace in the stage."""
        return partial
