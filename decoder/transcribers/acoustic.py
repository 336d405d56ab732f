"""What the transcribers that run on an `Acoustics` have in common."""

from ...common.errors import current_source, log
from ..acoustics.choice import Models
from ..acoustics.interface import Acoustics
from ..acoustics.parts import ModelPart
from .interface import Transcriber


class AcousticTranscriber(Transcriber):
    def __init__(self, models: Models, acoustics: Acoustics) -> None:
        self._models, self._acoustics, self.sample_rate = models, acoustics, models.frontend.sample_rate

    @property
    def parts(self) -> tuple[ModelPart, ...]:
        return self._acoustics.parts

    @property
    def scratch_bytes(self) -> int:
        return self._acoustics.scratch_bytes

    def statistics(self) -> dict[str, float]:
        return self._acoustics.statistics()

    def warm_up(self, live: bool) -> None:
        self._acoustics.warm_up()
        super().warm_up(live)

    def _warn_if_too_low(self, rate: int) -> None:
        if rate / 2 < self._models.frontend.high_hz:
            message = "%sthe audio is %d Hz but the model expects %d Hz; expect %s more errors"
            how_many = "many" if self._acoustics.level == "gaussians" else "a few"
            log.warning(message, current_source(), rate, self.sample_rate, how_many)
