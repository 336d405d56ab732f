"""Speech recognition, alignment and training. `docs/api.md` describes it."""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_exports

if TYPE_CHECKING:
    from ..common.errors import ConfigError, LexitreeError
    from ..frontend.audio.files import Recording
    from ..models.estimation.speaker_transform import SpeakerTransform
    from .alignment.aligner import Aligner
    from .ctc import CtcDecoder
    from .evaluation.corpora import Utterance, read_test_set
    from .evaluation.errors import ErrorCounts, count_errors
    from .evaluation.matching import score
    from .evaluation.scores import Score
    from .lattice.public import Alternative, Lattice
    from .output.formats import format_transcript
    from .output.written import written_words
    from .recognizer import Recognizer
    from .results import Final, Partial, Phone, Segment, SpeechStart, Transcript, Word
    from .stages.rttm import read_turns
    from .streaming.stream import Stream
    from .training.gaussians import TrainingResult, train
    from .training.network import NetworkResult, train_network
    from .warming.filling import warm_cache

__all__ = [
    "Aligner",
    "Alternative",
    "ConfigError",
    "CtcDecoder",
    "ErrorCounts",
    "Final",
    "Lattice",
    "LexitreeError",
    "NetworkResult",
    "Partial",
    "Phone",
    "Recognizer",
    "Recording",
    "Score",
    "Segment",
    "SpeakerTransform",
    "SpeechStart",
    "Stream",
    "TrainingResult",
    "Transcript",
    "Utterance",
    "Word",
    "count_errors",
    "format_transcript",
    "read_test_set",
    "read_turns",
    "score",
    "train",
    "train_network",
    "warm_cache",
    "written_words",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "..common.errors": "ConfigError LexitreeError",
        "..frontend.audio.files": "Recording",
        "..models.estimation.speaker_transform": "SpeakerTransform",
        ".alignment.aligner": "Aligner",
        ".ctc": "CtcDecoder",
        ".evaluation.errors": "ErrorCounts count_errors",
        ".evaluation.corpora": "Utterance read_test_set",
        ".evaluation.matching": "score",
        ".evaluation.scores": "Score",
        ".lattice.public": "Alternative Lattice",
        ".output.written": "written_words",
        ".output.formats": "format_transcript",
        ".recognizer": "Recognizer",
        ".results": "Final Partial Phone Segment SpeechStart Transcript Word",
        ".stages.rttm": "read_turns",
        ".streaming.stream": "Stream",
        ".training.gaussians": "TrainingResult train",
        ".training.network": "NetworkResult train_network",
        ".warming.filling": "warm_cache",
    },
)
