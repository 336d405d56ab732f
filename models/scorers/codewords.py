"""What the scorers of a `LookupModel` share, whichever kernel sums their tables."""

from collections.abc import Mapping

from ...common.arrays import Array
from ..mixtures import Mixtures, Tying
from .interface import Scorer
from .lookup import LookupModel


class CodewordScorer(Scorer):
    def _read(self, tying: Tying, parameters: Mapping[str, Array]) -> LookupModel:
        """Keeps each stream's codebooks; the subclass lays out the rest."""
        model = LookupModel.from_arrays(tying, parameters)
        self._dimensions, self._computed_percent = tying.dimensions, model.computed_percent()
        self._codebooks = [model.codebooks(stream) for stream in range(len(tying.streams))]
        return model

    @classmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        return LookupModel.from_arrays(tying, parameters).expand()

    @classmethod
    def validate(cls, tying: Tying, parameters: Mapping[str, Array]) -> None:
        LookupModel.from_arrays(tying, parameters)

    def statistics(self) -> dict[str, float]:
        return {"computed_percent": self._computed_percent}
