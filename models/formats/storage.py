"""Loading and saving acoustic models by name."""

import os

from ...common.errors import blaming, require
from ...common.files import DEFAULT_MODEL, PathLike, bundled
from ..model import AcousticModel
from ..scorers import scorer_class
from .npz import read_npz, write_npz
from .sphinx.folder import read_folder


def load_model(name: PathLike | AcousticModel = DEFAULT_MODEL) -> AcousticModel:
    """Read and validate a Sphinx model folder or one of our .npz files; `en-us` is the default model."""
    if isinstance(name, AcousticModel):
        return name
    path = bundled(DEFAULT_MODEL) if name == DEFAULT_MODEL else name
    require(os.path.exists(path), f"{name}: no such model; give a Sphinx folder, an .npz file or '{DEFAULT_MODEL}'")
    if os.path.isdir(path):
        return read_folder(path)
    model = read_npz(path)
    with blaming(path):
        scorer_class(model.scorer_kind).validate(model.tying, model.parameters)
    return model


def save_model(model: AcousticModel, path: PathLike) -> None:
    """Write a complete .npz file, atomically."""
    write_npz(model, path)
