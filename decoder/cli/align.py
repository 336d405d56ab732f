"""`lexitree align`."""

import dataclasses
import functools
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from ...common.errors import ConfigError, LexitreeError, blaming, log, require
from ...common.files import DEFAULT_MODEL, STANDARD_STREAM, decode_text, is_stream, read_text, read_to_end
from ...common.parallel import in_parallel
from ..output.aligned import FORMATS, SUFFIXES, AlignmentFormatter
from ..output.cue_files import subtitle_kind
from ..output.formats import check_suffix, check_text_suffix, format_for
from ..output.retiming import Subtitles
from ..output.subtitles import CUE_FORMATS, SubtitleOptions
from .console import progress_display
from .file_kinds import Kind
from .flags import keys_in, setting_flags
from .locking import reserve
from .shared import check_outputs, dictionary_arguments, dictionary_options, is_folder_name, text_or_file, write_text

if TYPE_CHECKING:
    from ..alignment.aligner import Aligner
    from ..alignment.results import Alignment
    from ..evaluation.utterance import Utterance

# A shorter file is done before a progress bar could be read.
_LONG_SECONDS = 120


@click.command(no_args_is_help=True)
@click.argument("audio", required=False)
@click.argument("text", required=False)
@click.option("--set", metavar="TESTSET", help="Align a corpus, in any layout that 'decode --set' reads.")
@click.option(
    "--am",
    default=DEFAULT_MODEL,
    metavar="MODEL",
    help="Acoustic model: a Sphinx or pretrained model's folder, an .npz file, hf:OWNER/NAME, or en-us (default).",
)
@click.option(
    "--preset",
    type=click.Choice(["default", "wav2vec2", "best"]),
    default="default",
    help="wav2vec2: a pretrained model.",
)
@click.option("--network/--no-network", default=None, help="Find the words with the small network (default: if any).")
@dictionary_options
@click.option("--format", type=click.Choice(FORMATS), help="By default as -o ends, or as subtitles came, or json.")
@click.option("--phones", is_flag=True, help="List phones, not words, in a CTM.")
@click.option("--output", "-o", metavar="FILE", help="Write here, not to stdout. With --set it may be a folder.")
@setting_flags(*keys_in("subtitles"))
@click.option("--rate", type=int, metavar="HZ", help="Rate of raw 16-bit input.")
@setting_flags("channel", "track", "jobs")
def align(audio: str | None, text: str | None, **flags: Any) -> int:
    """Find when each word and phone of TEXT is said in AUDIO.

    TEXT is a file, or the words themselves. An SRT, VTT, ASS or SSA file comes back with the same cues, retimed.
    Speech that the text lacks is passed over, and words that were never said are marked so.
    """
    from ...frontend.audio.files import Recording
    from ..evaluation.corpora import name_recordings

    if flags["set"] and audio is None:
        return _align_set(flags)
    if flags["set"] or audio is None or text is None:
        raise ConfigError("give AUDIO and TEXT, or else --set")
    if audio == text == "-":
        raise ConfigError("only one of AUDIO and TEXT can come from standard input")
    check_outputs([(flags["output"], Kind.RESULTS)])
    if not flags["format"] and flags["output"] and not is_stream(flags["output"]):
        check_suffix(flags["output"], FORMATS)
    (utterance,) = _as_flagged(name_recordings([Recording(audio)]), flags)
    words = _read_text(text)
    kind = flags["format"] or format_for(flags["output"], FORMATS) or subtitle_kind(words) or "json"
    rules = _subtitle_rules(flags)
    formatter = AlignmentFormatter(kind, flags["phones"], rules, [utterance.id])
    with blaming(text if os.path.isfile(text) else "the text"):
        has_cues = subtitle_kind(words) or (os.path.isfile(text) and format_for(text, CUE_FORMATS))
        subtitles = Subtitles(words, kind if kind in CUE_FORMATS else None, rules) if has_cues else None
    aligner = _load_aligner(flags)
    with ExitStack() as stack:
        bar = functools.cache(lambda: stack.enter_context(progress_display()))

        def progress(stage: str, done: int, total: int) -> None:
            if total > _LONG_SECONDS:
                bar()(stage, done, total)

        alignment = aligner.align(utterance.audio, subtitles.text if subtitles else words, progress=progress)
    write_text(flags["output"], formatter(utterance.id, alignment, utterance.audio.channel, subtitles))
    log.info("RTF %.4f on %.1f s of audio", alignment.rtf, alignment.audio_seconds)
    return 0


def _read_text(name: str) -> str:
    """With its invisible characters, which retimed subtitles need for emoji and right-to-left text."""
    if name == STANDARD_STREAM:
        with blaming("standard input"):
            return decode_text(read_to_end(sys.stdin.buffer), "standard input", verbatim=True)
    if not os.path.exists(name) or os.path.isdir(name):
        return text_or_file(name)
    text = read_text(name, verbatim=True)
    if not subtitle_kind(text):
        check_text_suffix(name)
    return text


def _subtitle_rules(flags: Mapping[str, Any]) -> SubtitleOptions:
    return SubtitleOptions(**{key: flags[key] for key in keys_in("subtitles")})


def _as_flagged(utterances: "Sequence[Utterance]", flags: Mapping[str, Any]) -> "list[Utterance]":
    reading = {"channel": flags["channel"], "raw_rate": flags["rate"], "track": flags["track"]}
    reading = {key: value for key, value in reading.items() if value is not None}
    return [dataclasses.replace(u, audio=dataclasses.replace(u.audio, **reading)) for u in utterances]


def _load_aligner(flags: dict[str, Any]) -> "Aligner":
    from ...models.pretrained import is_pretrained
    from ..alignment.aligner import Aligner

    if flags["phones"] and (flags["preset"] != "default" or is_pretrained(flags["am"])):
        raise ConfigError("a pretrained model hears letters, not phones; leave out --phones")
    return Aligner(am=flags["am"], preset=flags["preset"], network=flags["network"], **dictionary_arguments(flags))


def _align_set(flags: dict[str, Any]) -> int:
    from ..evaluation.corpora import read_test_set
    from .file_names import output_files
    from .run import GrowingOutput, make_folder, write_in_folder

    utterances, output = _as_flagged(read_test_set(flags["set"]), flags), flags["output"]
    require(any(utterance.text for utterance in utterances), f"{flags['set']}: it has no texts to align")
    kind = flags["format"] or format_for(output, FORMATS) or "json"
    holds_many = kind in ("json", "ctm")
    if not holds_many and (output in (None, "-") or format_for(output, FORMATS)):
        raise ConfigError(f"a {kind} file holds one recording; with --set, give a folder with -o")
    to_folder = output and (not holds_many or is_folder_name(output))
    files = output_files(output, utterances, SUFFIXES[kind], flags["set"]) if to_folder else [output]
    formatter = AlignmentFormatter(kind, flags["phones"], _subtitle_rules(flags), [u.id for u in utterances])
    at_risk = [(file, Kind.RESULTS) for file in files if not to_folder or os.path.exists(file)]
    check_outputs(at_risk, (utterance.audio.path for utterance in utterances))
    if not flags["format"] and output and not is_stream(output):
        check_suffix(output, FORMATS)
    reserve(None if to_folder else output)
    aligner = _load_aligner(flags)
    if to_folder:
        make_folder(output)

    destination, failures, cpu_seconds, seconds = GrowingOutput(None if to_folder else output), 0, 0.0, 0.0
    outcomes = in_parallel(functools.partial(_try_to_align, aligner), utterances, flags["jobs"])
    with progress_display() as progress:
        for place, utterance in enumerate(utterances):
            progress("aligning", place, len(utterances))
            if isinstance(outcome := next(outcomes), str):
                log.error("%s", outcome)
                failures += 1
                continue
            cpu_seconds, seconds = cpu_seconds + outcome.timings.total, seconds + outcome.audio_seconds
            written = formatter(utterance.id, outcome, utterance.audio.channel)
            if to_folder:
                write_in_folder(files[place], written)
            else:
                destination.write(written)
    counts = len(utterances) - failures, len(utterances)
    log.info("aligned %d of %d; RTF %.4f on %.1f s of audio", *counts, cpu_seconds / (seconds or 1), seconds)
    return 1 if failures else 0


def _try_to_align(aligner: "Aligner", utterance: "Utterance") -> "Alignment | str":
    try:
        with blaming(utterance.id):
            return aligner.align(utterance.audio, utterance.text or "")
    except LexitreeError as error:
        return str(error)
