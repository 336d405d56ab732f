"""The list of stages, and written form across the cuts in long speech."""

import itertools
from dataclasses import replace

from hypothesis import given, settings
from hypothesis import strategies as st
from lexitree.decoder import Final, Word
from lexitree.decoder.output.written import written_words
from lexitree.decoder.stages import STAGES, Stage, WrittenForm
from lexitree.decoder.streaming.options import StreamOptions
from lexitree.lm.words.dictation import join_written
from support import SENTENCE

WORDS = "a five twenty hundred and may dollars at comma period question mark literal hyphen open quote etc. go | | |"


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.sampled_from(WORDS.split()), min_size=8, max_size=14), max_size=4), st.booleans())
def test_a_file_is_written_as_a_whole_wherever_it_was_cut(pieces, punctuation):
    clock = itertools.count()
    timed = [[Word(word, at := next(clock), at + 1, 1.0) for word in piece] for piece in pieces]
    segments = [Final(words=tuple(word for word in piece if word.word != "|"), time=0) for piece in timed]
    stage = WrittenForm(StreamOptions(rate=16000, written=True, spoken_punctuation=punctuation))
    staged = [ready for segment in segments for ready in stage.accept(segment)] + stage.flush()
    spoken = [word for segment in segments for word in segment.words]
    whole = written_words(spoken, punctuation=punctuation)
    assert [word for segment in staged for word in segment.spoken] == spoken
    assert tuple(word for segment in staged for word in segment.words) == whole
    assert "".join(word.spaced for segment in staged for word in segment.words) == join_written(
        word.word for word in whole
    )


def test_a_segment_is_ready_when_the_next_comes_and_keeps_to_its_speaker():
    stage = WrittenForm(StreamOptions(rate=16000, written=True))
    assert stage.accept(Final(words=(Word("twenty", 0, 1, 1),), time=1, speaker="A")) == []
    ready = stage.accept(Final(words=(Word("fifteen", 1, 2, 1),), time=2, speaker="B"))
    assert [(segment.speaker, segment.text) for segment in ready + stage.flush()] == [("A", "20"), ("B", "15")]


class Labelling(Stage):
    """It holds everything back until the end."""

    held = ()

    @staticmethod
    def is_wanted(options):
        return True

    def accept(self, segment):
        self.held += (replace(segment, speaker=segment.speaker or "Ann"),)
        return []

    def flush(self):
        return list(self.held)


def test_a_stage_runs_for_files_and_streams_and_is_flushed(recognizer, samples, monkeypatch):
    monkeypatch.setattr("lexitree.decoder.streaming.pipeline.STAGES", [Labelling, *STAGES])
    early, stream = [], recognizer.stream(written=True)
    transcript = recognizer.transcribe(samples, written=True, on_final=early.append)
    live = [event for event in stream.feed(samples) + stream.finish() if isinstance(event, Final)]
    for segments in (transcript.segments, early, live):
        assert [(segment.speaker, segment.text) for segment in segments] == [("Ann", SENTENCE.capitalize())]
    assert (transcript.segments[0].start, transcript.segments[0].end) == (early[0].words[0].start, early[0].end)
