"""Loading and saving acoustic models by name."""

import functools
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

from ...common import cache
from ...common.arrays import Array
from ...common.errors import ConfigError, blaming, require
from ...common.files import DEFAULT_MODEL, PathLike, bundled
from ..model import AcousticModel
from ..network.weights import NetworkWeights, senone_signature
from ..pretrained import is_pretrained
from ..scorers import scorer_class
from .npz import from_stored, read_archive, read_npz, to_stored, write_archive, write_npz
from .sphinx.folder import read_folder

_Stored: TypeAlias = tuple[dict[str, Any], dict[str, Array]]
NETWORK_FORMAT, NETWORK_VERSION = "lexitree-network", 2
SHIPPED_NETWORK = Path(__file__).parents[1] / "network" / f"{DEFAULT_MODEL}.npz"
# It has the same senones, makes more errors, and takes less than half the time.
SMALL_NETWORK = SHIPPED_NETWORK.with_name(f"{DEFAULT_MODEL}-small.npz")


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
    if name == DEFAULT_MODEL:
        return _default_model()
    if os.path.isdir(path):
        return read_folder(path)
    model = read_npz(path)
    with blaming(path):
        scorer_class(model.scorer_kind, model.tying, model.parameters).validate(model.tying, model.parameters)
    return model


def _default_model() -> AcousticModel:
    def read() -> _Stored:
        parsed = read_folder(bundled(DEFAULT_MODEL))
        header, arrays = to_stored(parsed)
        return header | {"digests": [parsed.digest, parsed.phones.digest]}, arrays

    header, arrays = _unpacked(read, _default_model_files())
    model = from_stored(header, arrays)
    # Hashing the arrays again would be a good part of a start.
    vars(model)["digest"], vars(model.phones)["digest"] = header["digests"]
    return model


def default_model_digest() -> str:
    """`load_model().digest`, without loading it."""
    arrays = cache.cached(lambda: {"digest": cache.pack_strings([load_model().digest])}, _default_model_files())
    return cache.unpack_strings(arrays["digest"])[0]


def _default_model_files() -> list[tuple[str, str]]:
    folder = bundled(DEFAULT_MODEL)
    with blaming(folder):
        return [(file.name, cache.installed_digest(file)) for file in sorted(folder.iterdir()) if file.is_file()]


def _unpacked(read: Callable[[], _Stored], inputs: Iterable[object]) -> _Stored:
    """What `read` gives, from the cache, which is quicker than parsing or unzipping it."""

    def build() -> dict[str, Array]:
        header, arrays = read()
        return {"header": cache.pack_strings([json.dumps(header)]), **arrays}

    arrays = cache.cached(build, inputs)
    return json.loads(arrays.pop("header").tobytes()), arrays


@functools.cache
def shipped_network(path: Path = SHIPPED_NETWORK) -> NetworkWeights:
    read = functools.partial(read_archive, path, NETWORK_FORMAT, NETWORK_VERSION)
    with blaming(path):
        return NetworkWeights.from_stored(*_unpacked(read, [cache.installed_digest(path)]))


def save_network(weights: NetworkWeights, path: PathLike) -> None:
    """Alone, as the shipped ones are."""
    write_archive(path, {"format": NETWORK_FORMAT, "version": NETWORK_VERSION, **weights.header}, weights.arrays)


def network_for(model: AcousticModel, small: bool = False) -> NetworkWeights | None:
    """The model's own network, or else a shipped one if it has the model's senones."""
    if model.network is not None:
        return model.network
    shipped = shipped_network(SMALL_NETWORK if small else SHIPPED_NETWORK)
    is_as_many = len(shipped.arrays["log_prior"]) == model.tying.senones
    return shipped if is_as_many and shipped.signature == senone_signature(model.frontend, model.phones) else None


def save_model(model: AcousticModel, path: PathLike) -> None:
    """Write a complete .npz file, atomically."""
    write_npz(model, path)
