"""Who speaks, in a run of `decode`: the channels of each recording, or the turns of an RTTM file."""

import dataclasses
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from ...common.errors import LexitreeError, blaming, log, some_of
from ...common.files import is_stream
from ..config import Config
from ..evaluation.batch import Result
from ..evaluation.utterance import Utterance
from ..output.formats import SUBTITLES, WHOLE_FILE_FORMATS, format_for
from ..output.speaker_names import warn_of_unknown_labels
from ..stages.channels import channel_names, dialogue_of, with_speaker, without_leaks
from ..stages.rttm import Turn, named, read_rttm, turns_for
from .shared import is_folder_name


def writes_folder(config: Config, has_several: bool) -> bool:
    """Whether `-o` names a folder, with a file in it for each result."""
    path = config.output.path
    if not path or config.output.format not in WHOLE_FILE_FORMATS:
        return False
    names_file = format_for(path, WHOLE_FILE_FORMATS) or is_stream(path)
    return has_several or is_folder_name(path) or (config.input.each_channel and not names_file)


def joins_channels(config: Config, to_folder: bool) -> bool:
    """Whether a recording's channels make one result. A CTM keeps them apart by a field of its own."""
    kind = config.output.format
    is_needed = kind in WHOLE_FILE_FORMATS and not (to_folder and kind in SUBTITLES)
    return config.input.each_channel and kind != "ctm" and (is_needed or bool(config.input.speaker_names))


def channels_of(whole: Utterance) -> list[Utterance]:
    try:
        parts = [whole.audio] if whole.audio.channel else whole.audio.each_channel()
    except LexitreeError:
        # Decoding reports a bad file in its turn. A pipe, which decoding would mix, must not pass in silence.
        if os.path.exists(whole.audio.path) and not whole.audio.can_reread:
            raise
        parts = [dataclasses.replace(whole.audio, channel=1)]
    text = whole.text if len(parts) == 1 else None
    return [Utterance(f"{whole.id}-{part.channel}", part, text, f"{whole.speaker}-{part.channel}") for part in parts]


class Channels:
    """Holds each channel's result back until all those of its recording have come."""

    def __init__(self, parts: Sequence[Utterance], wholes: Sequence[Utterance], config: Config) -> None:
        """`wholes` has the recording that each of `parts` is a channel of."""
        self._parts, self._wholes, self._names = parts, wholes, config.input.speaker_names
        self._counts, self._held = Counter(map(id, wholes)), defaultdict[int, list[Result]](list)
        most = max((part.audio.channel or 1 for part in parts), default=1)
        self._speakers = channel_names(most, self._names) if config.input.each_channel else []
        self._has_checked_names = False

    def add(self, result: Result) -> list[Result]:
        """The results that are ready, less the words that leaked from one channel into another."""
        if not self._speakers:
            return [result]
        key = id(self._wholes[result.place])
        self._held[key].append(result)
        if len(self._held[key]) < self._counts[key]:
            return []
        results = self._held.pop(key)
        # A file that cannot be read seems to have one channel, which says nothing about the names.
        if not (self._has_checked_names or results[0].error):
            self._check_names()
        transcripts = [own.transcript for own in results]
        try:
            transcripts = without_leaks(transcripts, [self._parts[own.place].audio for own in results])
        except LexitreeError as error:
            log.warning("%s; so a voice that leaks between its channels may be written twice", error)
        if self._names:
            transcripts = list(map(with_speaker, transcripts, map(self._speaker, results)))
        return [dataclasses.replace(own, transcript=t) for own, t in zip(results, transcripts, strict=True)]

    def joined(self, results: Sequence[Result]) -> Result:
        """One recording's results as a dialogue. It has failed only if they all have."""
        dialogue = dialogue_of([result.transcript for result in results], list(map(self._speaker, results)))
        return Result(results[0].place, dialogue, error=min(result.error for result in results))

    def _check_names(self) -> None:
        self._has_checked_names, channels = True, len(self._speakers)
        if len(self._names) > channels:
            log.warning(
                "--speaker-names has %d names, but the audio has only %d channel(s)", len(self._names), channels
            )
        warn_of_unknown_labels(self._names, range(1, channels + 1))

    def _speaker(self, result: Result) -> str:
        return self._speakers[(self._parts[result.place].audio.channel or 1) - 1]


def turns_by_id(config: Config, utterances: Sequence[Utterance]) -> dict[str, list[Turn]]:
    """From `--speakers`, on each utterance's own clock. With one recording on each side, the ids need not match."""
    if not (path := config.input.speakers):
        return {}
    recordings, found, problems = read_rttm(path), {}, []
    labels: list[str] = []
    is_only_pair = len(recordings) == len({utterance.audio.path for utterance in utterances}) == 1
    for utterance in utterances:
        file, start = Path(utterance.audio.path), utterance.audio.start
        # An id that stands for a part of a file is not what a diarizer calls the file.
        ids = [file.stem, file.name, utterance.id] if start else [utterance.id, file.stem, file.name]
        try:
            with blaming(path):
                turns = turns_for(recordings, list(recordings) if is_only_pair else ids)
        except LexitreeError as error:
            problems.append(error)
            continue
        labels += (turn.speaker for turn in turns)
        turns = named(turns, config.input.speaker_names)
        found[utterance.id] = [Turn(turn.start - start, turn.end - start, turn.speaker) for turn in turns]
    # A diarizer writes nothing for a recording with no speech.
    if recordings and problems and not found:
        raise problems[0]
    if missing := [utterance.id for utterance in utterances if not found.get(utterance.id)]:
        log.warning("%s: has no turns for %s, so those words have no speakers", path, some_of(missing))
    # In a batch, a label need only be in one of the recordings.
    warn_of_unknown_labels(config.input.speaker_names, labels)
    return found
