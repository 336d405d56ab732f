"""Speakers from channels. This needs every channel's whole result, so it follows the stages of their streams."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...common.errors import muted_warnings
from ...common.progress import working_time
from ...frontend.audio.crosstalk import BandPowers, Leaks, band_powers
from ...frontend.audio.files import Recording, open_audio
from ..output.phrasing import ends_sentence
from ..output.speaker_names import SpeakerNames
from ..results import Segment, Timings, Transcript, Word
from .splitting import split_segment

# A turn may end at a pause of so many seconds; or at a shorter one, if another speaker starts in it.
_TURN_PAUSE, _YIELDING_PAUSE = 0.7, 0.25


def without_leaks(transcripts: Sequence[Transcript], channels: Sequence[Recording]) -> list[Transcript]:
    """Each channel's transcript, less the words that only leaked into it from another."""
    if len(channels) < 2 or not any(transcript.words for transcript in transcripts):
        return list(transcripts)
    began, powers = working_time(), list(map(_measured, channels))
    kept = [
        _own_words(transcript, Leaks(powers[at], powers[:at] + powers[at + 1 :]))
        for at, transcript in enumerate(transcripts)
    ]
    kept[0].timings.frontend += working_time() - began
    return kept


def with_speaker(transcript: Transcript, speaker: str) -> Transcript:
    return replace(transcript, segments=tuple(replace(segment, speaker=speaker) for segment in transcript.segments))


def channel_names(count: int, names: Sequence[str]) -> list[str]:
    """A channel with no name is called by its number, as in "Speaker 2"."""
    namer = SpeakerNames(names)
    return [namer(str(channel)) or f"Speaker {channel}" for channel in range(1, count + 1)]


def dialogue_of(transcripts: Sequence[Transcript], speakers: Sequence[str]) -> Transcript:
    """The turns of all channels, in the order in which they start. An interruption does not cut a phrase in two."""
    onsets = [list(_onsets(transcript.words)) for transcript in transcripts]
    turns, timings = list[Segment](), Timings()
    for at, (transcript, speaker) in enumerate(zip(transcripts, speakers, strict=True)):
        others = sorted(itertools.chain(*onsets[:at], *onsets[at + 1 :]))
        for segment in _joined(transcript.segments, speaker):
            ends = [_ends_turn(word, after, others) for word, after in itertools.pairwise(segment.words)]
            turns += split_segment(segment, [place for place, is_end in enumerate(ends, 1) if is_end])
        timings.add(transcript.timings)
    turns.sort(key=lambda turn: turn.start)
    for place, (before, turn) in enumerate(itertools.pairwise(list(turns)), 1):
        if before.speaker != turn.speaker:
            turns[place] = replace(turn, words=(replace(turn.words[0], space_before=" "), *turn.words[1:]))
    return Transcript.of(
        turns,
        audio_seconds=max(transcript.audio_seconds for transcript in transcripts),
        rejected=any(transcript.rejected for transcript in transcripts),
        tags=tuple(tag for transcript in transcripts for tag in transcript.tags),
        unreliable=tuple(sorted(span for transcript in transcripts for span in transcript.unreliable)),
        timings=timings,
    )


def _measured(channel: Recording) -> BandPowers:
    with muted_warnings(), open_audio(channel) as audio:
        return band_powers(audio.blocks, audio.rate)


def _own_words(transcript: Transcript, leaks: Leaks) -> Transcript:
    def own(words: Sequence[Word]) -> tuple[Word, ...]:
        return tuple(word for word in words if not leaks.explain(word.start, word.end))

    segments = [replace(s, words=own(s.words), spoken=s.spoken and own(s.spoken)) for s in transcript.segments]
    return replace(
        transcript,
        words=own(transcript.words),
        spoken=transcript.spoken and own(transcript.spoken),
        segments=tuple(segment for segment in segments if segment.words),
    )


def _joined(segments: Sequence[Segment], speaker: str) -> Iterator[Segment]:
    """One for each stretch in a language, since a stream may end a segment in the middle of a phrase."""
    for language, run in itertools.groupby(segments, lambda segment: segment.language):
        whole = Transcript.of(list(run), audio_seconds=0.0)
        yield Segment(words=whole.words, spoken=whole.spoken, speaker=speaker, language=language)


def _onsets(words: Sequence[Word]) -> Iterator[float]:
    yield from (word.start for word in words[:1])
    yield from (after.start for word, after in itertools.pairwise(words) if after.start - word.end >= _TURN_PAUSE)


def _ends_turn(word: Word, after: Word, other_onsets: Sequence[float]) -> bool:
    pause = after.start - word.end
    is_answered = bisect.bisect(other_onsets, word.start) < bisect.bisect(other_onsets, after.start)
    return pause >= _TURN_PAUSE or ends_sentence(word.word) or (pause >= _YIELDING_PAUSE and is_answered)
