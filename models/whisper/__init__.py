"""Whisper models, from a hub or a folder, in 8 bits."""

from typing import TYPE_CHECKING

from ...common.lazy import lazy_exports

if TYPE_CHECKING:
    from .loading import load_whisper
    from .model import WhisperModel

__all__ = ["WhisperModel", "load_whisper"]

__getattr__ = lazy_exports(__name__, {".loading": "load_whisper", ".model": "WhisperModel"})
