"""FLAC, Ogg, AIFF and the other plain sound files, through libsndfile. FFmpeg takes over where that gives up."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from ...common.errors import LexitreeError
from . import pcm
from .joins import is_multiplexed_ogg
from .samples import check_rate
from .sources import FILE_BLOCK_SECONDS, Block, Request, Source, Window, warn_of_damage, warn_of_excess

# Not MP3: libsndfile stops at a length that it has guessed, and its decoder writes to stderr.
_FORMATS = re.compile(rb"fLaC|OggS|FORM|\.snd|dns\.|caff|riff|NIST_1A|(RIFF|RIFX|RF64)....WAVE", re.DOTALL)
# On Windows the library has its own C runtime, to which our descriptors mean nothing.
_TAKES_DESCRIPTORS = os.name != "nt"
_BIG_ENDIAN = ("AIFF", "AU", "CAF")
_UNKNOWN_FRAMES_FROM = 1 << 62
_STATED_SIZE = re.compile(r"(?:data|SSND|Data Size|riff) *: (\d+) \(should be (\d+)")
_NO_END = re.compile(r"lacks an end-of-stream|without an End-Of-Stream")
_HOLE = re.compile(r"reports a hole|Corrupt or missing data|Skipped \d+ bytes", re.IGNORECASE)
# Programs that write to a pipe state 0, or something near the largest size.
_UNKNOWN_SIZE_FROM = 0x7F000000


def open_sound_file(file: Window, request: Request, stack: ExitStack) -> Source | None:
    """None if libsndfile does not read it well."""
    if not _FORMATS.match(file.read_at(0, 12)) or is_multiplexed_ogg(file):
        return None
    import soundfile

    try:
        if file.descriptor is None or not _TAKES_DESCRIPTORS:
            file = Window(file, 0, file.size)
            sound = stack.enter_context(_forward_reader(file))
        else:
            os.lseek(file.descriptor, 0, os.SEEK_SET)
            sound = stack.enter_context(_forward_reader(os.dup(file.descriptor)))
        if sound.frames >= _UNKNOWN_FRAMES_FROM or not (sound.frames or sound.subtype in pcm.SAMPLE_BYTES):
            return None
        first = sound.seek(min(round(request.start * sound.samplerate), sound.frames - 1)) if request.start else 0
    except soundfile.LibsndfileError:
        return None
    rate = check_rate(sound.samplerate)
    return Source(rate, sound.channels, _blocks(sound, file, first, request.name), sound.frames / rate, first)


def _forward_reader(file: Window | int) -> Any:
    import soundfile

    class ForwardReader(soundfile.SoundFile):
        def seekable(self) -> bool:
            """Else soundfile seeks after each read, which hides from us how far the library has got in the file."""
            return False

    return ForwardReader(file)


def _blocks(sound: Any, file: Window, position: int, name: str) -> Iterator[Block]:
    import soundfile

    rate, has_failed = sound.samplerate, False
    while position < sound.frames and not has_failed:
        count = min(max(int(rate * FILE_BLOCK_SECONDS) // sound.channels, 1), sound.frames - position)
        try:
            samples = sound.read(out=np.empty((count, sound.channels), np.float32))
        except soundfile.LibsndfileError:
            has_failed = True
            break
        # libsndfile closes up a hole in an Ogg file, which would shift all later times.
        if has_failed := sound.format == "OGG" and bool(_HOLE.search(sound.extra_info)):
            break
        has_failed, position = len(samples) < count, position + len(samples)
        yield Block(rate, samples)

    if file.descriptor is not None:
        file.seek(os.lseek(file.descriptor, 0, os.SEEK_CUR))
    has_more = pcm.samples_follow(file, ">" if sound.format in _BIG_ENDIAN else "<")
    if sound.subtype in pcm.SAMPLE_BYTES and sound.format != "FLAC":
        if has_more and sound.format != "CAF":
            endian = sound.endian if sound.endian != "FILE" else "BIG" if sound.format in _BIG_ENDIAN else "LITTLE"
            layout = pcm.Layout(rate, sound.channels, sound.subtype, endian=endian)
            yield from pcm.read_excess(file, layout, name, position / rate)
    elif has_failed or has_more:
        reached = position / rate
        for block in _rest_through_ffmpeg(file, name, reached):
            reached += len(block.samples) / block.rate
            yield block
        if reached > sound.frames / rate + 0.1:
            warn_of_excess(name, sound.frames / rate)
        # libsndfile also refuses some Ogg files that are whole.
        has_failed &= sound.format != "OGG" or reached < sound.frames / rate - 0.1
    if has_failed or _notes_tell_of_loss(sound, file):
        warn_of_damage(name)


def _notes_tell_of_loss(sound: Any, file: Window) -> bool:
    """libsndfile takes a file that was cut short for a short one, and says so only in its notes."""
    notes = sound.extra_info
    if sound.format == "NIST" and (count := re.search(rb"sample_count -i (\d+)", file.read_at(0, 1024))):
        return int(count[1]) > sound.frames * sound.channels
    sizes = _STATED_SIZE.search(notes)
    is_short = sizes and int(sizes[2]) < int(sizes[1]) < _UNKNOWN_SIZE_FROM
    return bool(is_short or _NO_END.search(notes) or _HOLE.search(notes))


def _rest_through_ffmpeg(file: Window, name: str, start: float) -> Iterator[Block]:
    from .containers import open_container

    with ExitStack() as stack, suppress(LexitreeError):
        blocks = open_container(file, Request(name, start), stack, is_salvage=True).blocks
        for rate, samples in blocks:
            if len(rest := samples[max(round(start * rate), 0) :]):
                yield Block(rate, rest)
            start -= len(samples) / rate
