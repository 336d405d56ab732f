"""Loading and saving acoustic models by name."""

import functools
import os
from pathlib import Path

from ...common.errors import ConfigError, blaming, require
from ...common.files import DEFAULT_MODEL, PathLike, bundled
from ..model import AcousticModel
from ..network.weights import NetworkWeights, senone_signature
from ..pretrained import is_pretrained
from ..scorers import scorer_class
from .npz import read_archive, read_npz, write_archive, write_npz
from .sphinx.folder import read_folder

NETWORK_FORMAT, NETWORK_VERSION = "lexitree-network", 1
SHIPPED_NETWORK = Path(__file__).parents[1] / "network" / f"{DEFAULT_MODEL}.npz"


def load_model(name: PathLike | AcousticModel = DEFAULT_MODEL) -> AcousticModel:
    """Read and validate a Sphinx model folder or one of our .npz files; `en-us` is the default model."""
    if isinstance(name, AcousticModel):
        return name
    if is_pretrained(name):
        raise ConfigError(
            f"{name}: a pretrained model has no Gaussians to work on; give a Sphinx model or an .npz file"
        )
    path = bundled(DEFAULT_MODEL) if name == DEFAULT_MODEL else name
    require(os.path.exists(path), f"{name}: no such model; give a Sphinx folder, an .npz file or '{DEFAULT_MODEL}'")
    if os.path.isdir(path):
        return read_folder(path)
    model = read_npz(path)
    with blaming(path):
        scorer_class(model.scorer_kind, model.tying, model.parameters).validate(model.tying, model.parameters)
    return model


@functools.cache
def shipped_network(path: Path = SHIPPED_NETWORK) -> NetworkWeights:
    with blaming(path):
        return NetworkWeights.from_stored(*read_archive(path, NETWORK_FORMAT, NETWORK_VERSION))


def save_network(weights: NetworkWeights, path: PathLike) -> None:
    """Alone, as the shipped ones are."""
    write_archive(path, {"format": NETWORK_FORMAT, "version": NETWORK_VERSION, **weights.header}, weights.arrays)


def network_for(model: AcousticModel) -> NetworkWeights | None:
    """The model's own network, or else the shipped one if it has the model's senones."""
    if model.network is not None:
        return model.network
    shipped = shipped_network()
    is_as_many = len(shipped.arrays["log_prior"]) == model.tying.senones
    return shipped if is_as_many and shipped.signature == senone_signature(model.frontend, model.phones) else None


def save_model(model: AcousticModel, path: PathLike) -> None:
    """Write a complete .npz file, atomically."""
    write_npz(model, path)
