"""Audio files and pipes. The format is told from the content, never from the name."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import LexitreeError, blaming, log, require
from ...common.files import PathLike
from . import pcm
from .samples import Downmixer, check_rate

STDIN = "-"
_FILE_BLOCK_SECONDS, _PIPE_BLOCK_SECONDS = 4.0, 0.02
_CLIPPED_LEVEL, _HEAVY_CLIPPING = 0.99, 0.01
# MP4 and M4A; Matroska and WebM; AAC; WMA; AMR; FLV; AVI, and WAV or SPHERE with a rare codec.
_FFMPEG_FORMATS = re.compile(rb"....ftyp|\x1aE\xdf\xa3|\xff[\xf1\xf9]|0&\xb2u|#!AMR|FLV|RIFF|NIST_1A", re.DOTALL)
_OTHER_HEADERS = re.compile(rb"fLaC|OggS|FORM|ID3|\.snd|caff|riff|RIFX")
# The formats above that raw samples could not be taken for.
_LONG_HEADERS = re.compile(rb"....ftyp|\x1aE\xdf\xa3|NIST_1A", re.DOTALL)
_TRUNCATION_NOTES = re.compile(r"(data|SSND) : \d+ \(should be|lacks an end-of-stream|without an End-Of-Stream")


@dataclass(frozen=True)
class Recording:
    """An audio file, or `-` for standard input, and how to read it."""

    path: PathLike
    # Counted from 1. By default the channels are mixed.
    channel: int | None = None
    # The rate of headerless 16-bit little-endian mono samples.
    raw_rate: int | None = None
    # The part to read, in seconds.
    start: float = 0.0
    end: float | None = None

    def __post_init__(self) -> None:
        in_order = 0 <= self.start < 1e9 and (self.end is None or self.start <= self.end < 1e9)
        require(in_order, f"{self}: the part from {self.start} to {self.end} s is not a span of time")
        require("\0" not in os.fspath(self.path), "a file's name cannot hold a null character")

    def __str__(self) -> str:
        return "standard input" if self.path == STDIN else os.fspath(self.path)

    @property
    def can_reread(self) -> bool:
        return self.path != STDIN and os.path.isfile(self.path)


class Audio(NamedTuple):
    rate: int
    blocks: Iterator[Array]  # mono float32 in ±1


class _Source(NamedTuple):
    rate: int
    channels: int
    blocks: Iterator[Array]  # [samples, channels]
    first_sample: int = 0


@contextmanager
def open_audio(recording: Recording) -> Iterator[Audio]:
    """Errors raised while it is open get the recording's name."""
    with blaming(recording), ExitStack() as stack:
        file = sys.stdin.buffer if recording.path == STDIN else stack.enter_context(open(recording.path, "rb"))
        source = _open(file, recording, stack)
        if recording.raw_rate not in (None, source.rate):
            log.warning("%s: its header says %d Hz, so --rate is not used for it", recording, source.rate)
        yield Audio(source.rate, _mono_part(source, recording, Downmixer(source.channels, recording.channel)))


def _open(file: IO[bytes], recording: Recording, stack: ExitStack) -> _Source:
    name, seekable = str(recording), file.seekable()
    block_seconds = _FILE_BLOCK_SECONDS if seekable else _PIPE_BLOCK_SECONDS
    head = file.read(pcm.WAV_HEAD_BYTES)
    if pcm.is_wav(head):
        layout = pcm.read_wav_header(file)
        check_rate(layout.rate)
        # An RF64 file's true size is one that only libsndfile reads.
        if layout.subtype and not (seekable and (head.startswith(b"RF64") or (recording.start and layout.size))):
            return _Source(layout.rate, layout.channels, pcm.read_blocks(file, layout, block_seconds, name))
        require(seekable, "a compressed WAV cannot be read from a pipe; give it as a file")
    elif recording.raw_rate and not _OTHER_HEADERS.match(head) and not _LONG_HEADERS.match(head):
        layout = pcm.raw_layout(check_rate(recording.raw_rate))
        return _Source(layout.rate, 1, pcm.read_blocks(file, layout, block_seconds, name, head))
    require(head, "there is no audio: it is empty")

    if not seekable:
        known = _OTHER_HEADERS.match(head) or _FFMPEG_FORMATS.match(head) or head.startswith(b"\xff")
        require(known, "not audio in a known format; for raw 16-bit samples, give --rate")
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (the stack closes it)
        spool.write(head)
        shutil.copyfileobj(file, spool)
        spool.flush()
        file = spool
    import soundfile

    try:
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        sound = stack.enter_context(soundfile.SoundFile(os.dup(file.fileno())))
        first_sample = (
            sound.seek(min(round(recording.start * sound.samplerate), sound.frames)) if recording.start else 0
        )
    except soundfile.LibsndfileError:
        require(not _OTHER_HEADERS.match(head), "the audio is damaged, or in a codec that is not supported")
        require(not name.lower().endswith((".tsv", ".csv", ".jsonl")), "not audio; give a manifest to --set")
        require(_FFMPEG_FORMATS.match(head), "not audio in a known format; for raw 16-bit samples, give --rate")
        return _through_ffmpeg(file, name, stack)
    return _Source(check_rate(sound.samplerate), sound.channels, _sound_blocks(sound, name), first_sample)


def _sound_blocks(sound: Any, name: str) -> Iterator[Array]:
    import soundfile

    position, size = sound.tell() if sound.seekable() else 0, int(sound.samplerate * _FILE_BLOCK_SECONDS)
    is_damaged = False
    while True:
        block = np.full((size // sound.channels, sound.channels), np.nan, np.float32)
        try:
            block = sound.read(out=block)
        except soundfile.LibsndfileError:
            # What was decoded before the damage is in the buffer all the same.
            block, is_damaged = block[~np.isnan(block[:, 0])], True
        yield block
        position += len(block)
        if is_damaged or not len(block):
            break
    if is_damaged or position < 0.98 * sound.frames or _TRUNCATION_NOTES.search(sound.extra_info):
        log.warning("%s: the audio is truncated or damaged; decoding what is there", name)


def _through_ffmpeg(file: IO[bytes], name: str, stack: ExitStack) -> _Source:
    program = shutil.which("ffmpeg")
    if program is None:
        raise LexitreeError("this format needs ffmpeg; install it, or convert the file to WAV or FLAC")
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    path = file.name
    if not isinstance(path, str) or not os.path.isfile(path):
        path = os.path.join(folder, "input")
        file.seek(0)
        with open(path, "wb") as copy:
            shutil.copyfileobj(file, copy)
    # A media file can name further inputs, so ffmpeg may open nothing but files.
    command = [program, "-nostdin", "-v", "quiet", "-protocol_whitelist", "file", "-i", f"file:{path}"]
    command += ["-vn", "-c:a", "pcm_f32le", "-f", "wav", "-"]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    stack.callback(process.kill)
    output = process.stdout
    if output is None or not pcm.is_wav(output.read(pcm.WAV_HEAD_BYTES)):
        raise LexitreeError("ffmpeg finds no audio in it; it is damaged or has no sound track")
    layout = pcm.read_wav_header(output)

    def blocks() -> Iterator[Array]:
        yield from pcm.read_blocks(output, layout, _FILE_BLOCK_SECONDS, name)
        if process.wait():
            log.warning("%s: the audio is truncated or damaged; decoding what is there", name)

    return _Source(check_rate(layout.rate), layout.channels, blocks())


def _mono_part(source: _Source, recording: Recording, downmix: Downmixer) -> Iterator[Array]:
    first, position = round(recording.start * source.rate), source.first_sample
    stop = sys.maxsize if recording.end is None else round(recording.end * source.rate)
    clipped = heard = 0
    for block in source.blocks:
        mono = downmix(block[max(first - position, 0) : stop - position])
        clipped, heard = clipped + int(np.count_nonzero(np.abs(mono) >= _CLIPPED_LEVEL)), heard + len(mono)
        yield mono
        position += len(block)
        if position >= stop:
            break
    if recording.start and not heard:
        log.warning("%s: it ends before %g s, where the part to decode starts", recording, recording.start)
    if clipped > _HEAVY_CLIPPING * heard:
        log.warning("%s: %.0f%% of the samples are clipped; record at a lower level", recording, 100 * clipped / heard)
