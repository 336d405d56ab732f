"""Video, MP3, AAC and all else that FFmpeg reads, through PyAV. Times are those that a player shows."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import Any

import av
import numpy as np

from ...common.arrays import Array
from ...common.errors import LexitreeError, log, require
from .samples import MAX_RATE, MIN_RATE, check_rate
from .signatures import HEAD_BYTES, is_audio_file
from .skipping import skipper_for
from .sources import FILE_BLOCK_SECONDS, NOT_AUDIO, Block, Request, Source, Window, warn_of_damage, warn_of_excess
from .timeline import Timeline

# No protocol has this name, so FFmpeg can open no file or address that the content names.
_OPTIONS = {"protocol_whitelist": "none"}
# Before version 19, PyAV must be told to accept tags that are not UTF-8.
_ANY_METADATA: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
_PLAYLIST = re.compile(rb"(\xef\xbb\xbf)?\s*(#EXTM3U|ffconcat|\[playlist\]|v=0\s|(<\?xml[^>]*>\s*)?<(MPD|ASX))", re.I)
# Telephone codecs with no header, which only a file's name can tell.
_HEADERLESS = {"gsm": "gsm", "g722": "g722"}
# Bare runs of frames. FFmpeg makes up their timestamps, and guesses their length from the first few.
_UNTIMED = ("mp3", "aac", "ac3", "eac3", "dts", "loas", "amr", "wav", "gsm", "g722")
_STATE_THEIR_LENGTH = ("mov", "flac", "wv", "ape", "tta")
# These state it for the whole file or not at all, so a track's length is FFmpeg's guess.
_MAY_STATE_THEIR_LENGTH = ("matroska", "flv")
# Almost any quiet samples pass for these.
_FALSE_FRIENDS = ("amrnb", "amrwb", "g729", "g723_1")
_MP3_LENGTH = re.compile(rb"(?:(?:Xing|Info)\0\0\0[\x01\x03\x05\x07\x09\x0b\x0d\x0f]|VBRI.{10})(....)", re.DOTALL)
_TAG = re.compile(rb"ID3[\x02-\x04]\0|TAG|APETAGEX")
_TRIAL_PACKETS, _MOST_FAILED_READS = 40, 100
# A decoder needs to hear a little before its output is right.
_RUN_UP_SECONDS = 1.0
_LENGTH_TOLERANCE_SECONDS = 0.4
_WIDEBAND_RATE = 16000


def open_container(file: Window, request: Request, stack: ExitStack, is_salvage: bool = False) -> Source:
    """`is_salvage` reads on past a WAV's stated end, and leaves the warnings to the caller."""
    head = file.read_at(0, HEAD_BYTES)
    require(
        not _PLAYLIST.match(head), "it is a playlist, and we open no file or address that one names; give the audio"
    )
    is_known = is_audio_file(head)
    named_format = None if is_known else _HEADERLESS.get(request.name.rpartition(".")[2].lower())
    problem = "the audio is damaged, or in a codec that is not supported" if is_known else NOT_AUDIO
    if head[4:8] == b"ftyp":
        problem += "; an MP4 or M4A whose recording or copying was cut short may lack its index"

    def reader(start: float = 0.0) -> _TrackReader:
        options = _OPTIONS | ({"ignore_length": "1"} if is_salvage else {})
        try:
            own = Window(file, 0, file.size)
            container = av.open(own, "r", named_format, container_options=options, **_ANY_METADATA)
        except (av.FFmpegError, ValueError):
            raise LexitreeError(problem) from None
        stack.enter_context(container)
        require(container.streams.audio, "it has no sound track" if is_known else NOT_AUDIO)
        return _TrackReader(container, _choose_track(container, request.track), start, file)

    require(is_known or reader().is_convincing(), NOT_AUDIO)
    track = reader(request.start)
    blocks = track.blocks()
    if (first := next(blocks, None)) is None:
        raise LexitreeError(problem)
    rate = check_rate(first.rate)
    if rate < _WIDEBAND_RATE and not track.is_timed and not request.start:
        # A better recording may be joined on, and should not be brought down to this one's rate.
        rate = max(block.rate for block in reader().blocks() if block.rate == rate or len(block.samples) > block.rate)
    if not is_salvage:
        _mention_other_tracks(track, request)
        blocks = chain(blocks, _closing_warnings(track, file, request.name))
    return Source(rate, first.samples.shape[1], chain([first], blocks), track.guessed_seconds)


def _choose_track(container: Any, number: int | None) -> Any:
    tracks = container.streams.audio
    if number is not None:
        require(number <= len(tracks), f"no track {number}: it has {len(tracks)}")
        return tracks[number - 1]
    return max(tracks, key=lambda t: (t.codec_context is not None, bool(t.disposition & av.stream.Disposition.default)))


def _mention_other_tracks(reader: "_TrackReader", request: Request) -> None:
    labels = {}
    for number, track in enumerate(reader.container.streams.audio, 1):
        details = [track.metadata.get("title"), track.language != "und" and track.language]
        details.append(track.codec_context and track.codec_context.name)
        labels[track.index] = f"{number} ({', '.join(filter(None, details))})"
    if len(labels) > 1 and request.track is None:
        message = "%s: decoding sound track %s, and not %s; choose with --track"
        log.warning(message, request.name, labels.pop(reader.track.index), ", ".join(labels.values()))


def _closing_warnings(reader: "_TrackReader", file: Window, name: str) -> Iterator[Block]:
    stated, found = reader.stated_seconds(file), reader.found_seconds()
    if reader.is_damaged or _is_cut_caf(file) or (stated and found < stated - _LENGTH_TOLERANCE_SECONDS):
        warn_of_damage(name)
    elif stated and found > stated + _LENGTH_TOLERANCE_SECONDS:
        warn_of_excess(name, stated)
    if reader.timeline.has_leapt:
        log.warning("%s: its timestamps leap too far to be true, so later times may not be a player's", name)
    yield from ()


def _is_cut_caf(file: Window) -> bool:
    """FFmpeg takes its length from the file's size. A writer that could not know the size states -1."""
    samples = re.match(rb"caff.*?data(\0.{7})", file.read_at(0, HEAD_BYTES), re.DOTALL)
    return bool(samples and samples.end() + int.from_bytes(samples[1], "big") > file.size)


class _TrackReader:
    def __init__(self, container: Any, track: Any, start: float, file: Window) -> None:
        require(track.codec_context is not None, "its sound track is in a codec that is not supported")
        self.container, self.track, self._start = container, track, start
        self._format = container.format.name.partition(",")[0]
        self._origin = (container.start_time or 0) / av.time_base
        self.is_timed = self._format not in _UNTIMED
        self.timeline = Timeline(self._origin)
        self.guessed_seconds = container.duration / av.time_base if container.duration else None
        self.is_damaged = False
        self._skipper = skipper_for(container, self._format, file)
        # Where the last packet of any stream ends.
        self._reached = self._packet_seconds = 0.0
        self._converter: tuple[object, Any] = None, None

    def is_convincing(self) -> bool:
        """FFmpeg finds frames in text and in bare samples too, but those do not decode alike one after another."""
        packets = [packet for packet in islice(self._packets(), _TRIAL_PACKETS) if packet.size]
        rates = Counter(frames[0].sample_rate for frames in map(self._decode, packets) if frames)
        is_steady = not self.is_damaged or (len(packets) > 4 and max(rates.values(), default=0) > 0.8 * len(packets))
        return len(rates) == 1 and is_steady and self._format not in _FALSE_FRIENDS

    def blocks(self) -> Iterator[Block]:
        """Frames gathered into blocks, with digital silence for gaps and for what lies before the start."""
        pieces: list[Array] = []
        rate = channels = count = 0
        for gap, frame in self.timeline.gaps_before(self._frames()):
            if pieces and (gap or count >= FILE_BLOCK_SECONDS * rate or (rate, channels) != _shape(frame)):
                yield Block(rate, np.concatenate(pieces))
                pieces, count = [], 0
            rate, channels = _shape(frame)
            silent, most = round(gap * rate), int(FILE_BLOCK_SECONDS * rate)
            for done in range(0, silent, most):
                yield Block(rate, np.zeros((min(most, silent - done), channels), np.float32))
            pieces.append(self._samples(frame))
            count += frame.samples
        if pieces:
            yield Block(rate, np.concatenate(pieces))

    def _frames(self) -> Iterator[tuple[float | None, float, Any]]:
        """The timestamp and length of each frame. Those that are not needed are not decoded, and are None."""
        for packet in (packets := self._packets()):
            time, seconds = self._time_and_length(packet)
            self._packet_seconds = self._packet_seconds or seconds
            lead = self._start - _RUN_UP_SECONDS - self.timeline.place(time)
            if seconds and self.timeline.position > _RUN_UP_SECONDS and lead > 0:
                skipped, packet = self._skipper.skip(packet, packets, lead)
                if skipped:
                    yield time, skipped, None
                if packet is None:
                    return
                time, seconds = self._time_and_length(packet)
                yield time, seconds, None
                continue
            for frame in self._decode(packet):
                if frame.samples and MIN_RATE <= frame.sample_rate <= MAX_RATE:
                    yield frame.time if self.is_timed else None, frame.samples / frame.sample_rate, frame

    def _time_and_length(self, packet: Any) -> tuple[float | None, float]:
        time = float(packet.pts * packet.time_base) if self.is_timed and packet.pts is not None else None
        return time, float(packet.duration * packet.time_base) if packet.duration else 0.0

    def _packets(self) -> Iterator[Any]:
        for _ in range(_MOST_FAILED_READS):
            try:
                for packet in self.container.demux():
                    if packet.pts is not None:
                        end = (packet.pts + (packet.duration or 0)) * packet.time_base
                        self._reached = max(self._reached, float(end))
                    if packet.stream.index == self.track.index:
                        yield packet
                return
            except IndexError:
                # PyAV trips, at the very end, over a stream that appeared after the start.
                return
            except av.FFmpegError:
                self.is_damaged = True

    def _decode(self, packet: Any) -> list[Any]:
        try:
            return packet.decode()
        except av.FFmpegError:
            # Where files were joined, their tags come through as a packet.
            self.is_damaged |= self.is_timed or not _TAG.search(bytes(packet))
            return []

    def _samples(self, frame: Any) -> Array:
        kind = (frame.format.name, frame.layout.name, frame.sample_rate)
        if kind != self._converter[0]:
            self._converter = kind, av.AudioResampler("flt")
        try:
            packed = [converted.to_ndarray() for converted in self._converter[1].resample(frame)]
        except (av.FFmpegError, ValueError):
            self.is_damaged, packed = True, []
        samples = np.concatenate(packed, axis=None) if packed else np.zeros(0, np.float32)
        return samples.reshape(-1, frame.layout.nb_channels)

    def stated_seconds(self, file: Window) -> float | None:
        if self._format == "mp3":
            tag = file.read_at(0, 10)
            tag_bytes = sum(byte << 7 * place for place, byte in enumerate(tag[:5:-1])) + 10
            frames = _MP3_LENGTH.search(file.read_at(tag_bytes * tag.startswith(b"ID3"), 64))
            return int.from_bytes(frames[1], "big") * self._packet_seconds if frames else None
        is_stated = self._format in _STATE_THEIR_LENGTH
        is_stated |= self._format in _MAY_STATE_THEIR_LENGTH and self.track.duration is None
        return self.guessed_seconds if is_stated else None

    def found_seconds(self) -> float:
        if not self.is_timed:
            return self.timeline.position
        # Some formats count their length from zero, and some from their first timestamp.
        ends = (max(self._reached, self.timeline.position), max(self._reached - self._origin, self.timeline.position))
        return min(ends, key=lambda end: abs(end - (self.guessed_seconds or 0)))


def _shape(frame: Any) -> tuple[int, int]:
    return frame.sample_rate, frame.layout.nb_channels
