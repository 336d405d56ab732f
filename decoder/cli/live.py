"""`decode` on one live input: the microphone, a pipe, or a file taken as if it were one."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from ...common.errors import log
from ...frontend.audio.files import Audio, Recording, open_audio
from ...frontend.audio.microphone import Microphone, list_devices
from ..config import Config
from ..evaluation.corpora import name_recordings
from ..evaluation.utterance import Utterance
from ..output.fitting import fitted
from ..output.formats import Formatter
from ..output.live_text import DictatedLines, MarkJoiner
from ..results import Event, Final, Partial, SpeechStart, Transcript, Word
from .console import StatusLine
from .file_kinds import Kind
from .file_names import file_for
from .interruption import Interruption
from .locking import reserve
from .run import GrowingOutput, finish_run, load_recognizer, load_transforms, reference_text
from .shared import write_text
from .speakers import turns_by_id


def print_devices() -> int:
    write_text(None, "".join(line + "\n" for line in list_devices()))
    return 0


class _Writer:
    """Shows partial results, and writes each final one at once."""

    def __init__(self, name: str, config: Config) -> None:
        self._name, self._config = name, config
        self._formatter = Formatter(config.output.format, subtitles=config.subtitles)
        self._output = GrowingOutput(config.output.path)
        self._header, self._count = self._formatter.header(), 0
        self.status = StatusLine()
        self.words: list[Word] = []
        # Programs that read JSON want each result at once, and can join the marks themselves.
        dictates = config.text.spoken_punctuation and config.output.format != "json" and not config.output.nbest
        dictates = dictates and not config.input.speakers
        # On a terminal the status line would wipe out an open line. There it shows the result that waits.
        is_shared = self.status.is_visible and config.output.path is None and sys.stdout.isatty()
        self._lines = DictatedLines() if dictates and config.output.format == "text" and not is_shared else None
        self._joiner = MarkJoiner() if dictates and not self._lines else None

    @property
    def _waiting(self) -> str:
        return self._joiner.held.text if self._joiner and self._joiner.held else ""

    def take(self, events: Sequence[Event | SpeechStart]) -> None:
        for event in events:
            if isinstance(event, Partial):
                self.status.text = f"{self._waiting} {event.text}".lstrip()
            if not isinstance(event, Final):
                continue
            self.status.clear()
            if not event.words and not event.rejected:
                continue
            for final in self._joiner(event) if self._joiner else [event]:
                self._write(final)
            self.status.text = self._waiting
            if self._config.output.path and self.status.is_visible:
                log.info("%s", event.text)
            if self._config.input.ref is not None:
                self.words += event.words if event.spoken is None else event.spoken

    def _write(self, final: Final) -> None:
        config = self._config
        self._count += 1
        numbered = f"{self._name}-{self._count:04}"
        alternatives = final.lattice.nbest(config.output.nbest) if final.lattice and config.output.nbest else []
        name = numbered if config.output.format == "trn" else self._name
        if self._lines:
            text = self._lines(final)
        else:
            text = self._formatter(name, fitted(final, config.output.format), alternatives, config.input.channel)
        self._output.write(self._header + text)
        self._header = ""
        if config.output.lattices and final.lattice:
            write_text(file_for(config.output.lattices, numbered, ".slf"), final.lattice.to_slf(numbered))

    def close(self) -> None:
        self.status.clear()
        for final in self._joiner.flush() if self._joiner else []:
            self._write(final)
        self._output.write(self._header + (self._lines.close() if self._lines else ""))


def decode_live(path: str | None, config: Config) -> int:
    recording = Recording(path or "mic", config.input.channel, config.input.rate, track=config.input.track)
    utterance = Utterance(name_recordings([recording])[0].id, recording, reference_text(config))
    microphone = None if path else Microphone(config.input.device, config.input.rate, config.input.channel)
    turns = turns_by_id(config, [utterance]).get(utterance.id, ())
    reserve(config.output.path)
    outputs = [(config.output.path, Kind.RESULTS), (config.output.save_transform, Kind.TRANSFORM)]
    recognizer, report = load_recognizer(config, outputs, [path])
    transform = next(iter(load_transforms(config.input.transform, [utterance.speaker]).values()), None)

    writer = _Writer(utterance.id, config)
    with ExitStack() as stack:
        if microphone:
            source = Audio(microphone.rate, stack.enter_context(microphone).blocks())
        else:
            source = stack.enter_context(open_audio(recording))
        stream = recognizer.stream(source.rate, transform=transform, speakers=turns)
        may_stall, drain = not (microphone or recording.can_reread), microphone.stop if microphone else None
        blocks = stack.enter_context(Interruption()).guard(source.blocks, may_stall, drain)
        if microphone:
            log.info("listening to %s at %d Hz; Ctrl-C stops", microphone.name, microphone.rate)
        try:
            for block in blocks:
                writer.take(stream.feed(block))
                if writer.status.is_visible:
                    writer.status.draw(float(np.abs(block).max(initial=0)))
        finally:
            # Whatever ended the input, what was said is not lost.
            writer.take(stream.finish())
            writer.close()
    if config.output.save_transform and stream.transform:
        stream.transform.save(config.output.save_transform)
    report.add(
        utterance, Transcript(words=tuple(writer.words), audio_seconds=stream.audio_seconds, timings=stream.timings)
    )
    return finish_run(report, config)
