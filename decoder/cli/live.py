"""`decode` on one live input: the microphone, a pipe, or a file taken as if it were one."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...common.errors import log
from ...frontend.audio.files import Audio, Recording, open_audio
from ...frontend.audio.microphone import Microphone, list_devices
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
from .subtitle_flags import subtitle_rules


def print_devices() -> int:
    write_text(None, "".join(line + "\n" for line in list_devices()))
    return 0


class _Writer:
    """Shows partial results, and writes each final one at once."""

    def __init__(self, name: str, settings: Mapping[str, Any]) -> None:
        self._name, self._settings = name, settings
        self._formatter = Formatter(settings["format"], subtitles=subtitle_rules(settings))
        self._output = GrowingOutput(settings["output"])
        self._header, self._count = self._formatter.header(), 0
        self.status = StatusLine()
        self.words: list[Word] = []

    def take(self, events: list[Event]) -> None:
        settings = self._settings
        for event in events:
            if isinstance(event, Partial):
                self.status.text = event.text
                continue
            self.status.clear()
            if not event.words and not event.rejected:
                continue
            self._count += 1
            numbered = f"{self._name}-{self._count:04}"
            alternatives = event.lattice.nbest(settings["nbest"]) if event.lattice and settings["nbest"] else []
            name = numbered if settings["format"] == "trn" else self._name
            text = self._formatter(name, fitted(event, settings["format"]), alternatives, settings["channel"])
            self._output.write(self._header + text)
            self._header = ""
            if settings["output"] and self.status.is_visible:
                log.info("%s", event.text)
            if settings["lattices"] and event.lattice:
                write_text(file_for(settings["lattices"], numbered, ".slf"), event.lattice.to_slf(numbered))
            if settings["ref"] is not None:
                self.words += event.words if event.spoken is None else event.spoken

    def close(self) -> None:
        self.status.clear()
        self._output.write(self._header)


def decode_live(path: str | None, settings: Mapping[str, Any]) -> int:
    recording = Recording(path or "mic", settings["channel"], settings["rate"], track=settings["track"])
    utterance = Utterance(name_recordings([recording])[0].id, recording, reference_text(settings))
    microphone = None if path else Microphone(settings["device"], settings["rate"], settings["channel"])
    outputs = [(settings["output"], Kind.RESULTS), (settings["save_transform"], Kind.TRANSFORM)]
    recognizer, report = load_recognizer(settings, outputs, [path])
    transform = next(iter(load_transforms(settings["transform"], [utterance.speaker]).values()), None)

    writer = _Writer(utterance.id, settings)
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
    if settings["save_transform"] and stream.transform:
        stream.transform.save(settings["save_transform"])
    report.add(
        utterance, Transcript(words=tuple(writer.words), audio_seconds=stream.audio_seconds, timings=stream.timings)
    )
    return finish_run(report, settings)
