"""Our model file: a numpy archive with a JSON header, and no pickles. `docs/formats.md` describes it."""

import dataclasses
import io
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.arrays import Array, checked, frozen
from ...common.errors import LexitreeError, blaming, require
from ...common.files import MAX_FILE_BYTES, PathLike, atomic_write, read_bytes
from ...frontend.features.settings import FrontendSettings
from ..mixtures import Tying
from ..model import AcousticModel
from ..network.weights import NetworkWeights
from ..phones import MAX_SENONES, PhoneSet

# A model is written in the oldest version that can hold it: 2 brought networks, and 3 the transformer architecture.
FORMAT, VERSION = "lexitree-model", 3
_PARAMETER, _NETWORK = "parameters.", "network."
# What zipfile, numpy and json raise on damaged input.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, ValueError, KeyError, EOFError, OSError),
    *(RuntimeError, SyntaxError, TypeError, OverflowError),
)


def write_archive(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """The same content always gives the same bytes."""
    members = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            content = io.BytesIO()
            np.lib.format.write_array(content, array, allow_pickle=False)
            # Floats barely shrink, and take long to unpack.
            method = zipfile.ZIP_STORED if array.dtype.kind == "f" else zipfile.ZIP_DEFLATED
            archive.writestr(zipfile.ZipInfo(name + ".npy"), content.getvalue(), method)


def read_archive(path: PathLike, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and arrays of an archive whose format is `kind`, in a version up to `newest`."""
    data = read_bytes(path)
    require(data.startswith(b"PK"), f"not a {kind} (.npz) file")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            require(size <= MAX_FILE_BYTES, f"unpacks to more than the limit of {MAX_FILE_BYTES >> 30} GiB")
            arrays = {name.removesuffix(".npy"): _parse_array(archive.read(name)) for name in archive.namelist()}
        header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else None
    except _DAMAGE as error:
        raise LexitreeError(f"the archive is damaged or truncated ({str(error).splitlines()[:1]})") from None
    if not isinstance(header, dict) or header.get("format") != kind:
        raise LexitreeError(f"not a {kind} file")
    version = header.get("version")
    require(type(version) is int and version >= 1, "the format version is damaged")
    require(header["version"] <= newest, f"format version {version} is newer than {newest}; upgrade Lexitree")
    return header, arrays


def _parse_array(data: bytes) -> Array:
    """Unlike `numpy.load`, this allocates nothing on the word of a header."""
    file = io.BytesIO(data)
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, is_fortran, dtype = read_header(file)
    require(dtype.kind in "biuf", "holds a pickle or other data that is not numbers; it was not loaded")
    require(math.prod(shape) * dtype.itemsize == len(data) - file.tell(), "an array's size is damaged")
    array = np.frombuffer(data, dtype, offset=file.tell()).reshape(shape, order="F" if is_fortran else "C")
    return frozen(array, dtype.newbyteorder("="))


def write_npz(model: AcousticModel, path: PathLike) -> None:
    write_archive(path, *to_stored(model))


def read_npz(path: PathLike) -> AcousticModel:
    with blaming(path):
        return from_stored(*read_archive(path, FORMAT, VERSION))


def to_stored(model: AcousticModel) -> tuple[dict[str, Any], dict[str, Array]]:
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": 1,
        "frontend": dataclasses.asdict(model.frontend),
        "phones": model.phones.names,
        "noises": dict(model.noises),
        "scorer": model.scorer_kind,
    }
    arrays = {**model.phones.to_arrays(), "codebook_of": model.tying.codebook_of}
    if model.occupancy is not None:
        arrays["occupancy"] = model.occupancy
    if model.network is not None:
        header |= {"version": 3 if model.network.is_transformer else 2, "network": model.network.header}
        arrays |= {_NETWORK + name: array for name, array in model.network.arrays.items()}
    return header, arrays | {_PARAMETER + name: array for name, array in model.parameters.items()}


def from_stored(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> AcousticModel:
    for key, kind in (("frontend", dict), ("phones", list), ("noises", dict), ("scorer", str)):
        require(isinstance(header.get(key), kind), f"the header's '{key}' is damaged")
    require(all(isinstance(name, str) for name in header["phones"]), "the header's 'phones' is damaged")
    frontend = FrontendSettings.from_mapping(header["frontend"])
    codebook_of = frozen(checked(arrays, "codebook_of", int, (None,), 0, MAX_SENONES), np.int32)
    phones = PhoneSet.from_arrays(tuple(header["phones"]), arrays, len(codebook_of))
    valid = (type(phone) is int and 0 <= phone < len(phones.names) for phone in header["noises"].values())
    require(all(valid), "the header's 'noises' is damaged")
    occupancy = None
    if "occupancy" in arrays:
        occupancy = frozen(checked(arrays, "occupancy", float, codebook_of.shape, 0, 1e15), np.float32)
    network = None
    if "network" in header:
        network = NetworkWeights.from_stored(header["network"], _under(_NETWORK, arrays))
        network.check_fits(frontend, phones, len(codebook_of))
    return AcousticModel(
        frontend=frontend,
        phones=phones,
        noises=header["noises"],
        tying=Tying(codebook_of, frontend.stream_sizes),
        scorer_kind=header["scorer"],
        parameters=_under(_PARAMETER, arrays),
        occupancy=occupancy,
        network=network,
    )


def _under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
