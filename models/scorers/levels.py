"""The input quantizer of the scalar scorers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, checked
from ...common.errors import require
from ..mixtures import Tying


class Quantizer(NamedTuple):
    levels: Array  # [dimensions, levels], rising
    truncation: float  # in standard deviations; 0 for none
    takes_max: bool

    @property
    def boundaries(self) -> Array:
        return (self.levels[:, :-1] + self.levels[:, 1:]) / 2

    def costs(self, dimension: int, means: Array, variances: Array) -> tuple[Array, Array]:
        """[Gaussians, levels]: squared standard distances and negative log densities, widened by a level's spread."""
        levels = self.levels[dimension].astype(np.float64)
        widened = variances[:, None] + np.gradient(levels) ** 2 / 12
        squares = (levels - means[:, None]) ** 2 / widened
        return squares, 0.5 * (squares + np.log(2 * np.pi * widened))


def checked_quantizer(tying: Tying, parameters: Mapping[str, Array]) -> Quantizer:
    levels = checked(parameters, "levels", float, (tying.dimensions, None), -1e7, 1e7).astype(np.float32)
    require(2 <= levels.shape[1] <= 256 and np.all(np.diff(levels) >= 0), "'levels' is damaged")
    truncation = float(checked(parameters, "truncation", float, (1,), 0, 100)[0])
    return Quantizer(levels, truncation, bool(checked(parameters, "takes_max", int, (1,), 0, 1)[0]))
