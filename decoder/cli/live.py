"""`decode` on one live input: the microphone, a pipe, or a file taken as if it were one."""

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
from ..results import Event, Partial, Transcript, Word
from .console import StatusLine
from .file_kinds import Kind
from .file_names import file_for
from .interruption import Interruption
from .run import GrowingOutput, finish_run, load_recognizer, load_transforms, reference_text
from .shared import write_text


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

    def take(self, events: list[Event]) -> None:
        config = self._config
        for event in events:
            if isinstance(event, Partial):
                self.status.text = event.text
                continue
            self.status.clear()
            if not event.words and not event.rejected:
                continue
            self._count += 1
            numbered = f"{self._name}-{self._count:04}"
            alternatives = event.lattice.nbest(config.output.nbest) if event.lattice and config.output.nbest else []
            name = numbered if config.output.format == "trn" else self._name
            text = self._formatter(name, fitted(event, config.output.format), alternatives, config.input.channel)
            self._output.write(self._header + text)
            self._header = ""
            if config.output.path and self.status.is_visible:
                log.info("%s", event.text)
            if config.output.lattices and event.lattice:
                write_text(file_for(config.output.lattices, numbered, ".slf"), event.lattice.to_slf(numbered))
            if config.input.ref is not None:
                self.words += event.words if event.spoken is None else event.spoken

    def close(self) -> None:
        self.status.clear()
        self._output.write(self._header)


def decode_live(path: str | None, config: Config) -> int:
    recording = Recording(path or "mic", config.input.channel, config.input.rate, track=config.input.track)
    utterance = Utterance(name_recordings([recording])[0].id, recording, reference_text(config))
    microphone = None if path else Microphone(config.input.device, config.input.rate, config.input.channel)
    outputs = [(config.output.path, Kind.RESULTS), (config.output.save_transform, Kind.TRANSFORM)]
    recognizer, report = load_recognizer(config, outputs, [path])
    transform = next(iter(load_transforms(config.input.transform, [utterance.speaker]).values()), None)

    writer = _Writer(utterance.id, config)
    with ExitStack() as stack:
        if microphone:
            source = Audio(microphone.rate, stack.enter_context(microphone).blocks())
        else:
            source = stack.enter_context(open_audio(recording))
        stream = recognizer.stream(source.rate, transform=transform)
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
