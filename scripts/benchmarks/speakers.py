"""How well words get their speakers: from channels that leak into each other, and from the turns of meetings."""

import argparse
import difflib
import os
import re
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile
from lexitree.decoder import Recognizer, Transcript, count_errors, read_test_set, read_turns
from scipy.signal import fftconvolve

DATA = Path(os.environ.get("LEXITREE_DATA", "../shared"))
RATE, LEAK_DECIBELS = 16000, -15
# The leak's delay and reverberation time in seconds, the second party's level in dB, and how much the two overlap.
SCENES = {
    "A plain copy": (0, 0, 0, 0),
    "A line's echo, 0.2 s late": (0.2, 0, 0, 0),
    "A room": (0.004, 0.4, 0, 0),
    "A party 25 dB quieter": (0, 0, -25, 0),
    "A room, and half of the first voice overlapped": (0.004, 0.4, 0, 0.5),
}


def leak_of(voice: np.ndarray, delay: float, reverberation: float) -> np.ndarray:
    times = np.arange(int(RATE * reverberation)) / RATE
    echoes = np.random.default_rng(0).normal(size=len(times)) * 1000 ** (-times / (reverberation or 1))
    leak = fftconvolve(voice, np.concatenate([np.zeros(int(RATE * delay)), [20], echoes]))[: len(voice)]
    return leak * 10 ** (LEAK_DECIBELS / 20) * voice.std() / leak.std()


def measure_leaks(recognizer: Recognizer, pairs: int, call: Path) -> None:
    """A word is written twice if it lies where its channel's own reader is silent."""
    readers = read_test_set(DATA / "speech/librispeech/quick.tsv")[: 4 * pairs : 2]
    voices = [0.05 * voice / voice.std() for voice in (soundfile.read(reader.audio.path)[0] for reader in readers)]
    print("| Scene | Words | Written twice | WER |\n| --- | --- | --- | --- |")
    alone = count_errors([reader.text for reader in readers], [recognizer.transcribe(voice).text for voice in voices])
    print(f"| Each reader alone | {alone.words} | | {alone.wer:.1f} % |")
    for name, (delay, reverberation, level, overlap) in SCENES.items():
        texts, twice = [], 0
        for first, second in zip(voices[::2], voices[1::2], strict=True):
            offset = int(len(first) * (1 - overlap)) + RATE // 2 * (not overlap)
            size = max(len(first), offset + len(second)) + RATE
            spans = [(0, len(first)), (offset, offset + len(second))]
            own = [np.pad(v, (start, size - stop)) for v, (start, stop) in zip((first, second), spans, strict=True)]
            own[1] *= 10 ** (level / 20)
            channels = [own[at] + leak_of(own[1 - at], delay, reverberation) for at in (0, 1)]
            soundfile.write(call, np.column_stack(channels), RATE)
            dialogue = recognizer.transcribe_channels(call, speaker_names=["0", "1"])
            for at, (start, stop) in enumerate(spans):
                words = [word for turn in dialogue.segments if turn.speaker == str(at) for word in turn.words]
                twice += sum(not start <= RATE * (word.start + word.end) / 2 <= stop for word in words)
                texts.append(" ".join(word.word for word in words))
        errors = count_errors([reader.text for reader in readers], texts)
        print(f"| {name} | {errors.words} | {twice} | {errors.wer:.1f} % |", flush=True)


def speakers_of_words(transcript: Transcript, stm: Path) -> Counter[bool]:
    """For the recognised words that match the reference, whether the speaker does too."""
    lines = [line.split(maxsplit=5) for line in stm.read_text().splitlines()]
    said = [(word, line[2]) for line in lines if len(line) > 5 for word in re.findall(r"[a-z']+", line[5].lower())]
    heard = [(word.word, turn.speaker) for turn in transcript.segments for word in turn.words]
    matcher = difflib.SequenceMatcher(None, [w for w, _ in said], [w for w, _ in heard], autojunk=False)
    return Counter(
        said[a + n][1] == heard[b + n][1] for a, b, size in matcher.get_matching_blocks() for n in range(size)
    )


def measure_meetings(recognizer: Recognizer) -> None:
    counts = Counter[bool]()
    for meeting in read_test_set(DATA / "speech/real/meetings.tsv"):
        path = Path(meeting.audio.path)
        transcript = recognizer.transcribe(path, speakers=read_turns(path.with_suffix(".rttm")))
        counts += speakers_of_words(transcript, path.with_suffix(".stm"))
    print(f"Meetings: {counts[True]} of the {counts.total()} rightly recognised words have the right speaker")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=20, help="pairs of readers, up to 20")
    pairs, recognizer = parser.parse_args().pairs, Recognizer()
    with tempfile.TemporaryDirectory() as folder:
        measure_leaks(recognizer, pairs, Path(folder, "call.wav"))
    measure_meetings(recognizer)
