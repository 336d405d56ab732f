"""What is done to recognised words before any front door sees them. Every stream runs this one list, in order."""

from .interface import Stage
from .speakers import SpeakerTurns
from .written import WrittenForm

__all__: list[str] = []

STAGES: list[type[Stage]] = [SpeakerTurns, WrittenForm]
