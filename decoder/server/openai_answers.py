"""The shapes of the answers of OpenAI's transcription API."""

import math
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from starlette.responses import JSONResponse, PlainTextResponse, Response

from ..output.formats import SUBTITLES, Formatter, segments_of
from ..results import Transcript, Word, text_of
from .languages import language_name

FORMATS = ("json", "text", "srt", "vtt", "verbose_json", "diarized_json")
_SEGMENT_PAUSE_SECONDS, _SEGMENT_SECONDS = 0.5, 10.0
_LEAST_CONFIDENCE = 1e-4


class AnswerOptions(NamedTuple):
    format: str
    task: str
    # For a model that does not tell which it heard.
    language: str
    with_words: bool
    # As whisper.cpp's server has them.
    with_words_in_segments: bool
    with_logprobs: bool
    with_subtitles: bool
    # For a recording that has one voice, in a format that must name a speaker.
    only_speaker: str


def response(transcript: Transcript, asked: AnswerOptions) -> Response:
    if asked.format == "text":
        return PlainTextResponse(Formatter("text")("", transcript))
    if asked.format in SUBTITLES:
        media_type = "text/vtt" if asked.format == "vtt" else "text/plain"
        return Response(_subtitles(transcript, asked.format), media_type=media_type)
    answer: dict[str, Any] = {"text": transcript.text}
    if asked.format == "verbose_json":
        answer |= _details(transcript, asked)
    if asked.format == "diarized_json":
        answer |= {"task": asked.task, "duration": round(transcript.audio_seconds, 3)}
        answer["segments"] = diarized_segments(transcript, asked.only_speaker)
    if asked.with_logprobs:
        answer["logprobs"] = logprobs(transcript.words)
    if asked.with_subtitles:
        answer["subtitles"] = {kind: _subtitles(transcript, kind) for kind in SUBTITLES}
    return JSONResponse(answer | {"usage": {"type": "duration", "seconds": math.ceil(transcript.audio_seconds)}})


def diarized_segments(transcript: Transcript, only_speaker: str) -> list[dict[str, Any]]:
    return [
        {"type": "transcript.text.segment", "id": f"seg_{number}", "speaker": speaker or only_speaker}
        | {"start": words[0].start, "end": words[-1].end, "text": text_of(words)}
        for number, (speaker, words) in enumerate(_by_speaker(transcript))
    ]


def _by_speaker(transcript: Transcript) -> Iterator[tuple[str | None, tuple[Word, ...]]]:
    return ((turn.speaker, words) for turn in segments_of(transcript) for words in segments(turn.words))


def added_text(words: Sequence[Word], is_first: bool) -> str:
    """What `words` add to the text before them."""
    return text_of(words) if is_first else "".join(word.spaced for word in words)


def logprobs(words: Sequence[Word], is_first: bool = True) -> list[dict[str, Any]]:
    """Each word is a token, and the tokens add up to the text."""
    tokens = [added_text([word], is_first and not place) for place, word in enumerate(words)]
    return [
        {"token": token, "logprob": round(_log_confidence(word), 4), "bytes": list(token.encode())}
        for token, word in zip(tokens, words, strict=True)
    ]


def _log_confidence(word: Word) -> float:
    return math.log(max(word.confidence, _LEAST_CONFIDENCE))


def _details(transcript: Transcript, asked: AnswerOptions) -> dict[str, Any]:
    heard = "en" if asked.task == "translate" else transcript.language
    language = language_name(heard) if heard else asked.language
    details = {"task": asked.task, "language": language, "duration": round(transcript.audio_seconds, 3)}
    listed = []
    for number, (speaker, words) in enumerate(_by_speaker(transcript)):
        own = (
            {"words": [_timed(word) | {"word": word.spaced} for word in words]} if asked.with_words_in_segments else {}
        )
        listed.append(_segment(number, words) | own | ({"speaker": speaker} if speaker else {}))
    return details | {"segments": listed} | ({"words": list(map(_timed, transcript.words))} if asked.with_words else {})


def _timed(word: Word) -> dict[str, Any]:
    return {"word": word.word, "start": word.start, "end": word.end, "probability": word.confidence}


def _subtitles(transcript: Transcript, kind: str) -> str:
    formatter = Formatter(kind)
    return formatter.header() + formatter("", transcript)


def segments(words: Sequence[Word]) -> Iterator[tuple[Word, ...]]:
    segment: tuple[Word, ...] = ()
    for word in words:
        if segment and (
            word.start - segment[-1].end > _SEGMENT_PAUSE_SECONDS or word.end - segment[0].start > _SEGMENT_SECONDS
        ):
            yield segment
            segment = ()
        segment += (word,)
    if segment:
        yield segment


def _segment(number: int, words: tuple[Word, ...]) -> dict[str, Any]:
    # Apps join segments with nothing between them, as Whisper's begin with a space.
    text = added_text(words, is_first=False) if number else " " + text_of(words)
    return {
        "id": number,
        "start": words[0].start,
        "end": words[-1].end,
        "text": text,
        "avg_logprob": round(sum(map(_log_confidence, words)) / len(words), 4),
        "compression_ratio": round(len(text.encode()) / len(zlib.compress(text.encode())), 4),
        # Clients require these, which describe only Whisper's workings.
        "seek": 0,
        "tokens": [],
        "temperature": 0.0,
        "no_speech_prob": 0.0,
    }
