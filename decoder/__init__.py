"""Speech recognition, alignment and training. `docs/api.md` describes it."""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_exports

if TYPE_CHECKING:
    from ..common.errors import ConfigError, LexitreeError
    from ..frontend.audio import Recording
    from ..models.speaker_transform import SpeakerTransform
    from .aligner import Aligner
    from .evaluation.errors import ErrorCounts, count_errors
    from .evaluation.test_sets import Utterance, read_test_set
    from .lattice.public import Alternative, Lattice
    from .recognizer import Recognizer
    from .results import Final, Partial, Phone, Transcript, Word
    from .stream import Stream
    from .training import TrainingResult, train

__all__ = [
    "Aligner",
    "Alternative",
    "ConfigError",
    "ErrorCounts",
    "Final",
    "Lattice",
    "LexitreeError",
    "Partial",
    "Phone",
    "Recognizer",
    "Recording",
    "SpeakerTransform",
    "Stream",
    "TrainingResult",
    "Transcript",
    "Utterance",
    "Word",
    "count_errors",
    "read_test_set",
    "train",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "..common.errors": "ConfigError LexitreeError",
        "..frontend.audio": "Recording",
        "..models.speaker_transform": "SpeakerTransform",
        ".aligner": "Aligner",
        ".evaluation.errors": "ErrorCounts count_errors",
        ".evaluation.test_sets": "Utterance read_test_set",
        ".lattice.public": "Alternative Lattice",
        ".recognizer": "Recognizer",
        ".results": "Final Partial Phone Transcript Word",
        ".stream": "Stream",
        ".training": "TrainingResult train",
    },
)
