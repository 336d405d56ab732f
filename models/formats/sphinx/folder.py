"""Reading and writing a whole Sphinx model folder."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from ....common.arrays import Array, checked, frozen
from ....common.errors import LexitreeError, blaming, current_source, log, require, some_of
from ....common.files import PathLike, content_lines, decode_text, field_splitter, read_bytes
from ...mixtures import Mixtures, Tying
from ...model import BASELINE, AcousticModel
from ...phones import SILENCE, PhoneSet
from . import parameter_files as files
from .feat_params import format_feat_params, parse_feat_params
from .mdef import format_mdef, parse_mdef

Parsed = TypeVar("Parsed")
_WEIGHT_FLOOR, _TRANSITION_FLOOR = 1e-7, 1e-4


def read_folder(path: PathLike) -> AcousticModel:
    folder = Path(path)

    def read(name: str, parse: Callable[[bytes], Parsed]) -> Parsed:
        require((folder / name).exists(), f"{folder}: not a whole Sphinx model: '{name}' is missing")
        with blaming(folder / name):
            return parse(read_bytes(folder / name))

    definition = read("mdef", lambda data: parse_mdef(data, folder / "mdef"))
    lda = read("feature_transform", files.parse_array)[0] if (folder / "feature_transform").exists() else None
    frontend = read("feat.params", lambda data: parse_feat_params(decode_text(data, folder / "feat.params"), lda))
    means, stream_sizes = read("means", files.parse_gaussians)
    variances, _ = read("variances", files.parse_gaussians)
    transitions = read("transition_matrices", lambda data: _probabilities(files.parse_array(data), _TRANSITION_FLOOR))
    if (folder / "sendump").exists():
        shape = (definition.senone_count, len(stream_sizes), means.shape[1])
        weights = read("sendump", lambda data: files.parse_sendump(data, *shape))
    else:
        weights = read("mixture_weights", lambda data: _mixture_weights(files.parse_array(data)))

    with blaming(folder):
        require(
            stream_sizes == frontend.stream_sizes,
            f"feat.params gives streams of sizes {frontend.stream_sizes}, but the means have {stream_sizes}",
        )
        arrays = {**definition.arrays, "transitions": transitions}
        phones = PhoneSet.from_arrays(definition.names, arrays, definition.senone_count)
        tying = Tying(frozen(_codebooks(phones, definition.senone_count, len(means)), np.int32), stream_sizes)
        mixtures = Mixtures.from_arrays(tying, {"means": means, "variances": variances, "weights": weights})
    noises = {}
    if (folder / "noisedict").exists():
        noises = read("noisedict", lambda data: _noises(decode_text(data, folder / "noisedict"), phones))
    return AcousticModel(frontend, phones, noises, tying, BASELINE, mixtures.to_arrays())


def _probabilities(counts: Array, floor: float) -> Array:
    """Rows that sum to one, where all that is not zero is at least about `floor`."""
    counts = checked({"counts": counts}, "counts", float, counts.shape, 0, 1e30).astype(np.float64)
    shares = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300)
    shares = np.where(shares > 0, np.maximum(shares, floor), 0)
    return shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)


def _mixture_weights(counts: Array) -> Array:
    return _probabilities(np.maximum(_probabilities(counts, 0), _WEIGHT_FLOOR), 0)


def _codebooks(phones: PhoneSet, senones: int, codebooks: int) -> Array:
    """Sphinx tells the tying from the number of codebooks."""
    if codebooks == senones:
        return np.arange(senones)
    if codebooks == 1:
        return np.zeros(senones)
    if codebooks == len(phones.names):
        return phones.senone_owners(senones)[0]
    raise LexitreeError(f"the means have {codebooks} codebooks, but mdef needs 1, {len(phones.names)} or {senones}")


def _noises(text: str, phones: PhoneSet) -> dict[str, int]:
    """A filler is one phone to the search, and any may follow any. So one of several phones is its noises in turn."""
    fillers, split = [], field_splitter(text)
    for number, line in content_lines(text, comments=("#", ";;")):
        word, *spoken = split(line)
        unknown = [phone for phone in spoken if phone not in phones.names]
        require(not unknown, f"line {number}: the model has no phone {some_of(unknown)}")
        if not spoken:
            log.warning("%sline %d: '%s' has no phones, and is skipped", current_source(), number, word)
        sounds = [phones.names.index(phone) for phone in spoken if phone != SILENCE]
        fillers.append((word, [phone for phone in sounds if phones.is_filler[phone]] or sounds[:1]))
    noises = {word: sounds[0] for word, sounds in fillers if sounds}
    for word, sounds in fillers:
        for place, phone in enumerate(sounds[1:], 2):
            if phone not in noises.values():
                noises[f"{word}({place})"] = phone
    return noises


def check_exportable(path: PathLike) -> None:
    folder = Path(path)
    is_free = not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))
    require(is_free, f"{path}: already exists; name a new or empty folder")
    require(folder.absolute().parent.is_dir(), f"{path}: its parent folder does not exist")


def export_sphinx(model: AcousticModel, path: PathLike) -> None:
    """Write a folder that PocketSphinx loads. A compressed model is expanded to plain Gaussians."""
    check_exportable(path)
    mixtures, phones = model.mixtures, model.phones
    fillers = dict.fromkeys(("<s>", "</s>", "<sil>"), phones.silence) | dict(model.noises)
    contents = {
        "mdef": format_mdef(phones, model.tying.senones).encode(),
        "feat.params": format_feat_params(model.frontend).encode(),
        "noisedict": "".join(f"{word} {phones.names[phone]}\n" for word, phone in fillers.items()).encode(),
        "means": files.format_gaussians(mixtures.means, model.tying.stream_sizes),
        "variances": files.format_gaussians(mixtures.variances, model.tying.stream_sizes),
        "transition_matrices": files.format_array(phones.transitions),
        "mixture_weights": files.format_array(mixtures.weights),
    }
    if not model.tying.is_continuous:
        contents["sendump"] = files.format_sendump(mixtures.weights)
    if model.frontend.lda:
        contents["feature_transform"] = files.format_array(np.array([model.frontend.lda]))
    with blaming(path), tempfile.TemporaryDirectory(dir=Path(path).absolute().parent, prefix=".") as scratch:
        draft = Path(scratch, "model")
        draft.mkdir()
        for name, content in contents.items():
            (draft / name).write_bytes(content)
        # Windows renames nothing onto a folder, even an empty one.
        if os.path.isdir(path):
            os.rmdir(path)
        os.replace(draft, path)
