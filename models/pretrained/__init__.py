"""Pretrained CTC models of the wav2vec2 family, from a hub or a folder."""

from typing import TYPE_CHECKING

from ...common.lazy import lazy_exports
from .names import is_pretrained

if TYPE_CHECKING:
    from .loading import load_pretrained
    from .model import PretrainedModel

__all__ = ["PretrainedModel", "is_pretrained", "load_pretrained"]

__getattr__ = lazy_exports(__name__, {".loading": "load_pretrained", ".model": "PretrainedModel"})
