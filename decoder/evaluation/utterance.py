"""One item of a test set."""

import re
from dataclasses import dataclass

from ...frontend.audio.files import Recording

_LIBRISPEECH_ID = re.compile(r"(\d+)-\d+-\d+")


@dataclass(frozen=True)
class Utterance:
    id: str
    audio: Recording
    # The reference, if there is one.
    text: str | None = None
    # By default, the start of a LibriSpeech id, or else the id: the file alone.
    speaker: str = ""

    def __post_init__(self) -> None:
        if not self.speaker:
            match = _LIBRISPEECH_ID.fullmatch(self.id)
            object.__setattr__(self, "speaker", match[1] if match else self.id)
