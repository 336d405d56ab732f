"""Audio files and pipes. The format is told from the content, not from the name."""

import dataclasses
import io
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import groupby
from typing import IO, Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import LexitreeError, blaming, log, muted_warnings, require
from ...common.files import MAX_FILE_BYTES, STANDARD_STREAM, PathLike, is_regular
from . import pcm, signatures
from .joins import joined_parts
from .samples import Downmixer, check_rate
from .sound_files import open_sound_file
from .sources import NOT_AUDIO, Block, Pipe, Request, Source, Window, peek
from .symptoms import VoicesCheck

STDIN = STANDARD_STREAM
_CLIPPED_LEVEL, _HEAVY_CLIPPING = 0.99, 0.01
# Enough of a pipe to tell its format by, and only a second of raw samples that lack their rate.
_TRIAL_BYTES = 1 << 15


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
    # Which sound track of a video, counted from 1. By default the one that a player takes.
    track: int | None = None
    # An open binary file to read in place of `path`, which then only names it.
    file: IO[bytes] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        require(
            isinstance(self.path, str | os.PathLike), "a Recording needs a path or a name; give an open file as file="
        )
        in_order = 0 <= self.start < 1e9 and (self.end is None or self.start <= self.end < 1e9)
        require(in_order, f"{self}: the part from {self.start} to {self.end} s is not a span of time")
        require("\0" not in os.fspath(self.path), "a file's name cannot hold a null character")
        require(self.track is None or self.track >= 1, f"{self}: tracks are counted from 1")

    def __str__(self) -> str:
        return "standard input" if self.path == STDIN else os.fspath(self.path)

    @property
    def can_reread(self) -> bool:
        return _can_seek(self.file) if self.file is not None else self.path != STDIN and os.path.isfile(self.path)

    def each_channel(self) -> list["Recording"]:
        """One recording for each channel, such as the two parties of a call."""
        with blaming(self), muted_warnings(), ExitStack() as stack:
            require(self.can_reread, "only a file can be read once for each channel")
            count = _open(self, stack).channels
        return [dataclasses.replace(self, channel=channel) for channel in range(1, count + 1)]


class Audio(NamedTuple):
    rate: int
    blocks: Iterator[Array]  # mono float32 in ±1
    # About how long it is, if that is known.
    seconds: float | None = None


@contextmanager
def open_audio(recording: Recording) -> Iterator[Audio]:
    """Errors raised while it is open get the recording's name."""
    with blaming(recording), ExitStack() as stack:
        source = _open(recording, stack)
        if recording.raw_rate not in (None, source.rate):
            log.warning("%s: its header says %d Hz, so --rate is not used for it", recording, source.rate)
        downmix = Downmixer(source.channels, recording.channel)
        end = source.seconds if recording.end is None else recording.end
        seconds = None if end is None else max(end - recording.start, 0)
        yield Audio(source.rate, _mono_part(source, recording, downmix), seconds)


def has_different_voices(recording: Recording) -> bool:
    """Whether its channels clearly do, as in a call, and are not one sound in stereo."""
    with blaming(recording), muted_warnings(), ExitStack() as stack:
        source = _open(recording, stack)
        voices = VoicesCheck(source.rate)
        for block in _at_rate(source.blocks, source.rate) if source.channels > 1 else ():
            voices(block)
            if voices.is_full:
                break
        return voices.differ()


def _can_seek(file: Any) -> bool:
    """Pipes on Windows, and devices anywhere, claim that they can."""
    with suppress(OSError, ValueError, AttributeError):
        is_system_file = isinstance(getattr(file, "raw", file), io.FileIO)
        return is_regular(file) if is_system_file else file.seekable()
    return False


def _open_bytes(recording: Recording, stack: ExitStack) -> Window | Pipe:
    if recording.file is None and recording.path != STDIN:
        own = stack.enter_context(open(recording.path, "rb"))  # noqa: SIM115 (the stack closes it)
        # Unbuffered, since libsndfile moves the same descriptor.
        return Window(own.raw, 0, os.fstat(own.fileno()).st_size, own.fileno()) if is_regular(own) else Pipe(own)
    file = sys.stdin.buffer if recording.file is None else recording.file
    require(not getattr(file, "closed", False), "the file is closed")
    require(not isinstance(file, io.TextIOBase), "the file is open as text; open it with mode 'rb'")
    if not _can_seek(file):
        return Pipe(file)
    position = file.tell()
    stack.callback(file.seek, position)
    file.seek(0, os.SEEK_END)
    size = file.tell()
    # A file that stands at its end has just been written.
    return Window(file, position if position < size else 0, size)


def _open(recording: Recording, stack: ExitStack) -> Source:
    file, request = _open_bytes(recording, stack), Request(str(recording), recording.start, recording.track)
    head = peek(file, pcm.WAV_HEAD_BYTES)
    if signatures.needs_more(head):
        head = peek(file, signatures.HEAD_BYTES)
    if recording.raw_rate and not signatures.is_audio_file(head):
        _require_one_track(request)
        return pcm.open_samples(file, pcm.Layout(check_rate(recording.raw_rate), 1, "PCM_16"), request, is_raw=True)
    require(head, "there is no audio: it is empty")
    if not signatures.is_audio_file(head):
        require(not request.name.lower().endswith((".tsv", ".csv", ".jsonl")), "not audio; give a manifest to --set")
        if isinstance(file, Pipe):
            _require_known_format(peek(file, _TRIAL_BYTES), request.name)
    if isinstance(file, Pipe):
        if pcm.is_wav(head):
            layout = pcm.read_wav_header(file)
            require(layout.subtype, "a compressed WAV cannot be read from a pipe; give it as a file")
            _require_one_track(request)
            return pcm.open_samples(file, layout, request)
        file = _spooled(file, stack)
    parts = joined_parts(file, recording.end)
    return _open_whole(file, request, stack) if len(parts) == 1 else _open_joined(parts, request)


def _require_one_track(request: Request) -> None:
    require(request.track in (None, 1), f"no track {request.track}: it has 1")


def _require_known_format(head: bytes, name: str) -> None:
    try:
        with muted_warnings(), ExitStack() as stack:
            _open_container(Window(io.BytesIO(head), 0, len(head)), Request(name), stack)
    except LexitreeError:
        raise LexitreeError(NOT_AUDIO) from None


def _spooled(pipe: Pipe, stack: ExitStack) -> Window:
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (the stack closes it)
    while data := pipe.read(1 << 16):
        spool.write(data)
        problem = f"compressed audio on a pipe is larger than the limit of {MAX_FILE_BYTES >> 30} GiB"
        require(spool.tell() <= MAX_FILE_BYTES, problem + "; give it as a file, or pipe it as WAV")
    return Window(spool, 0, spool.tell())


def _open_whole(file: Window, request: Request, stack: ExitStack) -> Source:
    file.seek(0)
    layout = pcm.read_wav_header(file) if pcm.is_wav(peek(file, pcm.WAV_HEAD_BYTES)) else None
    if layout and layout.subtype:
        _require_one_track(request)
        return pcm.open_samples(file, layout, request)
    is_plain = request.track in (None, 1) and not (layout and layout.is_mpeg)
    return (is_plain and open_sound_file(file, request, stack)) or _open_container(file, request, stack)


def _open_container(file: Window, request: Request, stack: ExitStack) -> Source:
    from .containers import open_container

    return open_container(file, request, stack)


def _open_joined(parts: list[Window], request: Request) -> Source:
    request, readable, problems = request._replace(start=0.0), {}, []
    for part in parts:
        try:
            with muted_warnings(), ExitStack() as stack:
                readable[part] = _open_whole(part, request, stack)
        except LexitreeError as error:
            problems.append(error)
    if not readable:
        raise problems[0]

    def blocks() -> Iterator[Block]:
        for part in readable:
            with ExitStack() as stack:
                yield from _open_whole(part, request, stack).blocks

    unreadable = f", of which {len(problems)} cannot be read" * bool(problems)
    log.warning("%s: it is %d files joined into one%s; decoding them in turn", request.name, len(parts), unreadable)
    rates, channels, _, lengths, _ = zip(*readable.values(), strict=True)
    return Source(max(rates), max(channels), blocks(), sum(filter(None, lengths)))


def _at_rate(blocks: Iterable[Block], rate: int) -> Iterator[Array]:
    for (own_rate, channels), run in groupby(blocks, lambda block: (block.rate, block.samples.shape[1])):
        if own_rate == rate:
            yield from (block.samples for block in run)
        else:
            import soxr

            resampler = soxr.ResampleStream(own_rate, rate, channels, dtype="float32")
            yield from (resampler.resample_chunk(block.samples) for block in run)
            yield resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True)


def _mono_part(source: Source, recording: Recording, downmix: Downmixer) -> Iterator[Array]:
    first, position = round(recording.start * source.rate), source.first_sample
    stop = sys.maxsize if recording.end is None else round(recording.end * source.rate)
    downmixers, clipped, heard = {source.channels: downmix}, 0, 0
    voices = VoicesCheck(source.rate)
    for block in _at_rate(source.blocks, source.rate):
        channels = block.shape[1]
        if channels not in downmixers:
            downmixers[channels] = Downmixer(channels, recording.channel and min(recording.channel, channels))
        mono = downmixers[channels](part := block[max(first - position, 0) : stop - position])
        if channels > 1 and recording.channel is None:
            voices(part)
        clipped, heard = clipped + int(np.count_nonzero(np.abs(mono) >= _CLIPPED_LEVEL)), heard + len(mono)
        yield mono
        position += len(block)
        if position >= stop:
            break
    voices.warn(recording)
    if recording.start and not heard:
        log.warning("%s: it ends before %g s, where the part to decode starts", recording, recording.start)
    if clipped > _HEAVY_CLIPPING * heard:
        log.warning("%s: %.0f%% of the samples are clipped; record at a lower level", recording, 100 * clipped / heard)
