"""The acoustic model: everything needed to turn audio into senone scores, for any tying and scorer."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common import cache
from ..common.arrays import Array, frozen
from ..common.errors import require, suggestion
from ..frontend.settings import FrontendSettings
from .mixtures import Mixtures, Tying
from .phones import PhoneSet
from .scorers import SCORERS, scorer_class
from .scorers.interface import Scorer

BASELINE = "baseline"


@dataclass(frozen=True, eq=False, repr=False)
class AcousticModel:
    """Immutable. Get one from `load_model`, `compress` or `train`; its fields are not public."""

    frontend: FrontendSettings
    phones: PhoneSet
    # Filler words, such as [NOISE], and their phones. Silence is not listed.
    noises: Mapping[str, int]
    tying: Tying
    scorer_kind: str
    # Arrays whose meaning is the scorer's, and which it validates.
    parameters: Mapping[str, Array]
    # [senones]: frames seen in training, where known.
    occupancy: Array | None = None

    def __post_init__(self) -> None:
        known = self.scorer_kind in SCORERS
        require(known, f"unknown scorer '{self.scorer_kind}'; {suggestion(self.scorer_kind, SCORERS)}")

    def __repr__(self) -> str:
        return f"<AcousticModel: {self.tying.kind}, {self.tying.senones} senones, {self.scorer_kind} scorer>"

    @cached_property
    def mixtures(self) -> Mixtures:
        """The model as plain Gaussians, expanded if it is compressed."""
        return scorer_class(self.scorer_kind).expand(self.tying, self.parameters)

    @cached_property
    def digest(self) -> str:
        arrays = [self.tying.codebook_of, self.occupancy, *(self.parameters[name] for name in sorted(self.parameters))]
        return cache.digest(self.frontend, self.phones.digest, dict(self.noises), self.scorer_kind, *arrays)

    def rough_gaussians(self) -> tuple[Array, Array]:
        """The mean and variance of each context-independent senone."""

        def build() -> dict[str, Array]:
            mixtures, senones = self.mixtures, np.unique(self.phones.senones[: len(self.phones.names)])
            shares = np.repeat(mixtures.weights[senones], self.tying.stream_sizes, axis=1).transpose(0, 2, 1)
            shares /= shares.sum(axis=1, keepdims=True)
            means, variances = (a[self.tying.codebook_of[senones]] for a in (mixtures.means, mixtures.variances))
            mean = (shares * means).sum(axis=1)
            return {"means": mean, "variances": (shares * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)}

        # The cache spares a compressed model from being expanded at every start.
        rough = build() if self.scorer_kind == BASELINE else cache.cached(build, [self.digest])
        return rough["means"], rough["variances"]

    def scorer(self, top_n: int = 0) -> Scorer:
        return scorer_class(self.scorer_kind)(self.tying, self.parameters, top_n)

    def with_parameters(self, scorer_kind: str, parameters: Mapping[str, Array]) -> "AcousticModel":
        arrays = {name: frozen(array) for name, array in parameters.items()}
        return dataclasses.replace(self, scorer_kind=scorer_kind, parameters=arrays)

    def with_mixtures(self, mixtures: Mixtures) -> "AcousticModel":
        return dataclasses.replace(self, tying=mixtures.tying, scorer_kind=BASELINE, parameters=mixtures.to_arrays())
