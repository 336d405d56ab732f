"""Pretrained CTC models of the wav2vec2 family, from a hub or a folder."""

import os
from typing import TYPE_CHECKING

from ...common.lazy import lazy_exports

if TYPE_CHECKING:
    from .loading import load_pretrained
    from .model import PretrainedModel

__all__ = ["PretrainedModel", "is_pretrained", "load_pretrained"]

__getattr__ = lazy_exports(__name__, {".loading": "load_pretrained", ".model": "PretrainedModel"})

HUB_PREFIX = "hf:"


def is_pretrained(name: object) -> bool:
    """Whether `name` is `hf:OWNER/NAME`, or a folder that looks like such a model and not like a Sphinx one."""
    if not isinstance(name, str | os.PathLike):
        return False
    if os.fspath(name).startswith(HUB_PREFIX):
        return True
    marks = ("config.json", "model.safetensors")
    return any(os.path.isfile(os.path.join(name, mark)) for mark in marks) and not os.path.exists(
        os.path.join(name, "mdef")
    )
