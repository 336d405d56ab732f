"""Acoustic models: loading, saving and compressing."""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_exports

if TYPE_CHECKING:
    from .compression import compress
    from .formats.sphinx.folder import export_sphinx
    from .formats.storage import load_model, save_model
    from .model import AcousticModel

__all__ = ["AcousticModel", "compress", "export_sphinx", "load_model", "save_model"]

__getattr__ = lazy_exports(
    __name__,
    {
        ".compression": "compress",
        ".model": "AcousticModel",
        ".formats.sphinx.folder": "export_sphinx",
        ".formats.storage": "load_model save_model",
    },
)
