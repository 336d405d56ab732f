"""An affine map of the features that fits one speaker to one model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.arrays import Array, checked, frozen
from ...common.errors import blaming, require
from ...common.files import PathLike
from ..formats.npz import read_archive, write_archive
from ..model import AcousticModel

_FORMAT, _VERSION = "lexitree-transform", 1


@dataclass(frozen=True, eq=False, repr=False)
class SpeakerTransform:
    """Get one from `Recognizer.adapt`, `Stream.transform` or `load`; its fields are not public."""

    matrix: Array  # [dimensions, dimensions + 1]; the last column is added
    # Of the phone set, which a model keeps through compression and training.
    model_digest: str

    def apply(self, features: Array) -> Array:
        return features @ self.matrix[:, :-1].T + self.matrix[:, -1]

    def check_fits(self, model: AcousticModel) -> None:
        fits = model.phones.has_digest(self.model_digest) and len(self.matrix) == model.tying.dimensions
        require(fits, "the speaker transform was made for another acoustic model; adapt again")

    def save(self, path: PathLike) -> None:
        header = {"format": _FORMAT, "version": _VERSION, "model": self.model_digest}
        write_archive(path, header, {"matrix": self.matrix})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        with blaming(path):
            header, arrays = read_archive(path, _FORMAT, _VERSION)
            matrix = checked(arrays, "matrix", float, (None, None), -1e4, 1e4)
            require(matrix.shape[1] == len(matrix) + 1, "the matrix is damaged")
            return cls(frozen(matrix, np.float32), str(header.get("model")))
