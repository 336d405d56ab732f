"""`lexitree align`."""

from typing import Any

import click

from ...common.errors import log
from ..output.formats import Formatter, ctm_line, format_for, textgrid
from .shared import (
    am_option,
    check_outputs,
    dictionary_arguments,
    dictionary_options,
    text_or_file,
    track_option,
    write_text,
)

_FORMATS = ("json", "ctm", "textgrid")


@click.command(no_args_is_help=True)
@click.argument("audio")
@click.argument("text")
@am_option
@dictionary_options
@click.option("--format", type=click.Choice(_FORMATS), help="By default as -o ends, or json.")
@click.option("--phones", is_flag=True, help="List phones, not words, in a CTM.")
@click.option("--output", "-o", metavar="FILE", help="Write here, not to stdout.")
@click.option("--rate", type=int, metavar="HZ", help="Rate of raw 16-bit input.")
@click.option("--channel", type=click.IntRange(1), metavar="N", help="Use only this channel, counted from 1.")
@track_option
def align(audio: str, text: str, am: str, format: str | None, phones: bool, output: str | None, **flags: Any) -> None:
    """Find when each word and phone of TEXT is said in AUDIO. TEXT is a file, or the words themselves."""
    from ...frontend.audio.files import Recording
    from ..alignment.aligner import Aligner
    from ..evaluation.corpora import name_recordings

    check_outputs([output])
    recording = Recording(audio, flags["channel"], flags["rate"], track=flags["track"])
    format = format or format_for(output, _FORMATS) or "json"
    words = text_or_file(text)
    transcript = Aligner(am=am, **dictionary_arguments(flags)).align(recording, words)
    name = name_recordings([recording])[0].id
    if format == "textgrid":
        write_text(output, textgrid(transcript))
    elif format == "ctm" and phones:
        lines = (
            ctm_line(name, p.phone, p.start, p.end, word.confidence, recording.channel)
            for word in transcript.words
            for p in word.phones
        )
        write_text(output, "".join(lines))
    else:
        write_text(output, Formatter(format)(name, transcript, channel=recording.channel))
    log.info("RTF %.4f on %.1f s of audio", transcript.rtf, transcript.audio_seconds)
