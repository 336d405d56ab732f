"""The acoustic model: everything needed to turn audio into senone scores, for any tying and scorer."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common import cache
from ..common.arrays import Array, frozen
from ..common.errors import require, suggestion
from ..frontend.features.settings import FrontendSettings
from .mixtures import Mixtures, Tying
from .network.weights import NetworkWeights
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
    # Its own, from `train_network`. Without one, the shipped network serves if it has the same senones.
    network: NetworkWeights | None = None

    def __post_init__(self) -> None:
        known = self.scorer_kind in SCORERS
        require(known, f"unknown scorer '{self.scorer_kind}'; {suggestion(self.scorer_kind, SCORERS)}")

    def __repr__(self) -> str:
        return f"<AcousticModel: {self.tying.kind}, {self.tying.senones} senones, {self.scorer_kind} scorer>"

    @cached_property
    def mixtures(self) -> Mixtures:
        """The model as plain Gaussians, expanded if it is compressed."""
        return scorer_class(self.scorer_kind, self.tying, self.parameters).expand(self.tying, self.parameters)

    @cached_property
    def digest(self) -> str:
        arrays = [self.tying.codebook_of, self.occupancy, *(self.parameters[name] for name in sorted(self.parameters))]
        return cache.digest(self.frontend, self.phones.digest, dict(self.noises), self.scorer_kind, *arrays)

    def sketch(self) -> dict[str, Array]:
        """Each senone as one Gaussian; which senones are speech; and which are context-independent."""

        def build() -> dict[str, Array]:
            phones = self.phones
            means, variances = self.mixtures.moments()
            is_speech = ~phones.is_filler[phones.senone_owners(len(means))[0]]
            independent = np.unique(phones.senones[: len(phones.names)])
            return {"means": means, "variances": variances, "is_speech": is_speech, "independent": independent}

        # The cache also spares a compressed model from being expanded at every start.
        return cache.cached(build, [self.digest])

    def scorer(self, top_n: int = 0) -> Scorer:
        return scorer_class(self.scorer_kind, self.tying, self.parameters)(self.tying, self.parameters, top_n)

    def with_parameters(self, scorer_kind: str, parameters: Mapping[str, Array]) -> "AcousticModel":
        arrays = {name: frozen(array) for name, array in parameters.items()}
        return dataclasses.replace(self, scorer_kind=scorer_kind, parameters=arrays)

    def with_mixtures(self, mixtures: Mixtures) -> "AcousticModel":
        return dataclasses.replace(self, tying=mixtures.tying, scorer_kind=BASELINE, parameters=mixtures.to_arrays())
