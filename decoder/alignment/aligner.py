"""Alignment: when each word and phone of a known text is said."""

from collections.abc import Iterable, Sequence
from typing import Any

from ...common.errors import refuse, require
from ...common.files import DEFAULT_MODEL, PathLike
from ...common.progress import Progress, silent
from ...models.model import AcousticModel
from ..checks import check_model
from ..config import Config
from ..loading import load_models
from ..output.retiming import Subtitles
from ..output.subtitles import SubtitleOptions
from ..streaming.inputs import AudioInput
from ..vocabulary import AddedWords
from ..wording import naming_arguments
from .following import Follower
from .results import Alignment


class Aligner:
    """Immutable once loaded. Any number of threads may use one at a time. The arguments are those of `Recognizer`."""

    @naming_arguments
    def __init__(
        self,
        *,
        am: PathLike | AcousticModel = DEFAULT_MODEL,
        dictionary: PathLike = DEFAULT_MODEL,
        extra_dictionaries: Sequence[PathLike] = (),
        words: AddedWords | Iterable[str] | None = None,
        preset: str = "default",
        network: bool | None = None,
    ) -> None:
        config = Config.from_arguments(
            am=am,
            dictionary=dictionary,
            extra_dictionaries=extra_dictionaries,
            words=words,
            preset=preset,
            network=network,
        )
        refuse(
            preset not in ("default", "wav2vec2", "best"),
            f"alignment has no preset '{preset}'; choose default or wav2vec2",
        )
        check_model(config, config.model.is_pretrained, "leave it out, or --am")
        models, vocabulary = load_models(config, small=True)
        self._follower = Follower(models, vocabulary.lexicon)

    @naming_arguments
    def align(self, audio: AudioInput, text: str, rate: int | None = None, *, progress: Progress = silent) -> Alignment:
        """The words of ordinary punctuated `text`, with their phones. The audio may be of any length.

        Speech that the text lacks is passed over, and words that were never said are marked so.
        It is an error if the text is not in the audio at all.
        """
        require(isinstance(text, str), "the text to align must be a string")
        return self._follower.follow(audio, text, rate, progress)

    @naming_arguments
    def retime(
        self,
        audio: AudioInput,
        subtitles: str,
        rate: int | None = None,
        *,
        progress: Progress = silent,
        kind: str | None = None,
        **rules: Any,
    ) -> str:
        """The content of an SRT, WebVTT, ASS or SSA file, with the same cues at the times when they are said.

        `kind` converts it to another of those formats. `rules` are the subtitle flags, with underscores.
        """
        require(isinstance(subtitles, str), "the subtitles must be the file's content, as a string")
        source = Subtitles(subtitles, kind, SubtitleOptions.from_mapping(rules))
        return source.retimed(self.align(audio, source.text, rate, progress=progress))
