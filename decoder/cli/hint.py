"""Suggesting Whisper to those whose recordings the shipped model finds hard."""

from ...common.files import DEFAULT_MODEL
from ..config import Config
from ..evaluation.report import Report

_SUGGESTION = "many of these words are uncertain; for calls, meetings and videos, try --preset whisper"


def whisper_hint(report: Report, config: Config) -> str | None:
    """Not for those who brought a model, a grammar or keywords of their own, which Whisper could not take."""
    language = config.language
    has_own = language.lm is not None or language.grammar is not None or language.has_keywords
    is_plain = config.model.source == DEFAULT_MODEL and not has_own
    return _SUGGESTION if is_plain and report.was_often_unsure else None
