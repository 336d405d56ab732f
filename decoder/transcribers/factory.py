"""The one place that chooses a kind of transcriber."""

from ..config import Config
from ..loading import load_models
from .interface import Transcriber
from .keywords import KeywordTranscriber
from .preview import PreviewedTranscriber
from .search import SearchTranscriber


def load_transcriber(config: Config) -> Transcriber:
    """`config` has passed `check_recognizer`."""
    if config.language.has_keywords:
        return KeywordTranscriber(config, *load_models(config, small=True))
    if config.model.is_whisper:
        from .whisper import WhisperTranscriber

        first_pass = Config().changed(preset="fast")
        return PreviewedTranscriber(WhisperTranscriber(config), lambda: SearchTranscriber.load(first_pass))
    if config.model.is_pretrained:
        language = {name: getattr(config.language, name) for name in ("lm", "grammar", "skip_unpronounceable")}
        quick = Config().changed(preset="fast", **language)
        return PreviewedTranscriber(SearchTranscriber.load(config), lambda: SearchTranscriber.load(quick))
    return SearchTranscriber.load(config)
