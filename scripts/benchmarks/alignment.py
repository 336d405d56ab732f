"""Alignment of texts that do not quite match their audio, of texts that are not in it, and of an hour in one file.

A scene is made from one reader's sentences. Its words should stay within 0.1 s of where they are when the same
sentences are aligned with nothing added to the audio or the text.
"""

import argparse
import itertools
import logging
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from measuring import DATA, DEV, LEXITREE, QUICK, measure, table, use_one_core

use_one_core()

import numpy as np  # noqa: E402
import pocketsphinx  # noqa: E402
import soundfile  # noqa: E402
from lexitree.decoder import Aligner, LexitreeError, Utterance, read_test_set  # noqa: E402

RATE, NEAR_SECONDS, SENTENCES = 16000, 0.1, 4
# Capitals are the reader's sentences. s and t are further ones of the same reader, x and y another reader's.
SCENES = {
    "An introduction": ("xABCD", "ABCD"),
    "A long introduction": ("xystABCD", "ABCD"),
    "An early aside": ("AsBCD", "ABCD"),
    "Two asides, in two voices": ("ABxCsD", "ABCD"),
    "An ending": ("ABCDsx", "ABCD"),
    "The first sentence skipped": ("ABCD", "sABCD"),
    "A sentence skipped": ("ABCD", "ABsCD"),
    "Four sentences skipped": ("ABCD", "ABCstxyD"),
    "The last sentences skipped": ("ABCD", "ABCDst"),
    "A sentence replaced": ("ABsCD", "ABtCD"),
    "All at once": ("xABsCDy", "ABCtD"),
}


class Clip(NamedTuple):
    samples: np.ndarray
    text: str


def clip_of(utterance: Utterance) -> Clip:
    samples, rate = soundfile.read(utterance.audio.path, dtype="int16")
    assert rate == RATE
    return Clip(samples, utterance.text or "")


def casts(readers: int) -> Iterator[dict[str, Clip]]:
    """The clips that the letters of a scene stand for."""
    groups = [list(group) for _, group in itertools.groupby(read_test_set(DEV), lambda utterance: utterance.speaker)]
    for own, other in list(itertools.pairwise(group for group in groups if len(group) >= SENTENCES + 2))[:readers]:
        yield dict(zip("ABCDstxy", map(clip_of, own[: SENTENCES + 2] + other[:2]), strict=True))


def play(aligner: Aligner, cast: dict[str, Clip], audio: str, text: str) -> dict[str, np.ndarray]:
    """For each sentence of the text, its words' starts and ends within its own clip; NaN where not spoken."""
    words = aligner.align(np.concatenate([cast[c].samples for c in audio]), " ".join(cast[c].text for c in text)).words
    times = np.array([(word.start, word.end) if word.spoken else (np.nan, np.nan) for word in words])
    starts = dict(zip(audio, np.cumsum([0, *(len(cast[c].samples) / RATE for c in audio)]), strict=False))
    parts = np.split(times, np.cumsum([len(cast[c].text.split()) for c in text])[:-1])
    return {letter: part - starts.get(letter, 0) for letter, part in zip(text, parts, strict=True)}


def scenes(aligner: Aligner, readers: int) -> str:
    near, marked = {name: list[np.ndarray]() for name in SCENES}, {name: list[bool]() for name in SCENES}
    for cast in casts(readers):
        plain = play(aligner, cast, "ABCD", "ABCD")
        for name, (audio, text) in SCENES.items():
            try:
                found = play(aligner, cast, audio, text)
            except LexitreeError:
                near[name].append(np.zeros(sum(map(len, plain.values())), bool))
                continue
            gaps = np.concatenate([np.abs(found[letter] - times).max(axis=1) for letter, times in plain.items()])
            near[name].append(gaps.round(3) <= NEAR_SECONDS)
            marked[name] += [np.isnan(start) for letter in text if letter not in audio for start, _ in found[letter]]
    rows = [
        [
            name,
            f"{np.concatenate(near[name]).mean():.1%}",
            f"{min(case.mean() for case in near[name]):.1%}",
            f"{np.mean(marked[name]):.1%}" if marked[name] else "",
        ]
        for name in SCENES
    ]
    return table(["Scene", "Words within 0.1 s", "For the worst reader", "Unspoken words marked"], rows)


def single_clips(aligner: Aligner, sets: Sequence[Path], every: int) -> str:
    rows = []
    for path in sets:
        utterances, refused, accepted, spoken = read_test_set(path)[::every], 0, 0, list[bool]()
        began, seconds = time.process_time(), 0.0
        for utterance in utterances:
            try:
                alignment = aligner.align(utterance.audio, utterance.text or "")
                spoken += [word.spoken for word in alignment.words]
                seconds += alignment.audio_seconds
            except LexitreeError:
                refused += 1
        per_hour = (time.process_time() - began) * 3600 / max(seconds, 1)
        for utterance, other in zip(utterances, [*utterances[1:], utterances[0]], strict=True):
            for text in (other.text or "", "hello world"):
                try:
                    aligner.align(utterance.audio, text)
                    accepted += 1
                except LexitreeError:
                    pass
        counts = f"{refused} of {len(utterances)}", f"{spoken.count(False)} of {len(spoken)}"
        rows.append(
            [f"{path.parent.name}/{path.name}", *counts, f"{accepted} of {2 * len(utterances)}", f"{per_hour:.0f}"]
        )
    header = ["Set", "Right texts refused", "Their words marked unspoken", "Wrong texts accepted", "CPU s an hour"]
    return table(header, rows)


def beside_pocketsphinx(aligner: Aligner) -> str:
    """On the clips whose words it knows. It needs a second pass for the phones."""
    peer, words, phones = pocketsphinx.Decoder(lm=None, bestpath=False, loglevel="FATAL"), [], []
    clips = [clip_of(u) for u in read_test_set(QUICK) if all(map(peer.lookup_word, (u.text or "").lower().split()))]
    aligner.align(*clips[0])
    seconds = np.zeros(2)
    for samples, text in clips:
        began = time.process_time()
        peer.set_align_text(text.lower())
        for step in (peer.set_alignment, peer.get_alignment):
            peer.start_utt()
            peer.process_raw(samples.tobytes(), full_utt=True)
            peer.end_utt()
            found = step()
        theirs = [(word.start, [(p.name, p.start) for p in word]) for word in found if word.name[0] not in "<["]
        between = time.process_time()
        ours = aligner.align(samples, text).words
        seconds += between - began, time.process_time() - between
        for own, (start, spoken) in zip(ours, theirs, strict=True):
            words.append(abs(own.start - start / 100) < 0.051)
            if [p.phone for p in own.phones] == [name for name, _ in spoken]:
                phones += [abs(p.start - frame / 100) < 0.021 for p, (_, frame) in zip(own.phones, spoken, strict=True)]
    header = ["Word starts within 50 ms of PocketSphinx's", "Phone starts within 20 ms", "Speed against its aligner"]
    return table(header, [[f"{np.mean(words):.1%}", f"{np.mean(phones):.1%}", f"{seconds[0] / seconds[1]:.1f}×"]])


def long_files(flags: Sequence[str]) -> str:
    clips, rows = list(map(clip_of, read_test_set(DEV))), []
    with tempfile.TemporaryDirectory() as folder:
        audio, text = Path(folder, "long.flac"), Path(folder, "long.txt")
        for count in (len(clips) // 10, len(clips) // 10, len(clips) * 6 // 5):
            chosen = (clips * 2)[:count]
            soundfile.write(audio, np.concatenate([clip.samples for clip in chosen]), RATE)
            text.write_text("\n".join(clip.text for clip in chosen))
            usage, minutes = measure([LEXITREE, "align", audio, text, *flags]), soundfile.info(audio).duration / 60
            rows.append([f"{minutes:.0f}", f"{usage.cpu_seconds:.1f}", f"{usage.peak_megabytes:.0f}"])
    # The first run fills the cache.
    return table(["Minutes in one file", "CPU s, whole process", "Peak MB"], rows[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["scenes", "clips", "peer", "long"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--readers", type=int, default=8, help="for each scene")
    parser.add_argument("--every", type=int, default=1, help="take one in so many single clips")
    parser.add_argument("--preset", default="default")
    parser.add_argument("--network", action=argparse.BooleanOptionalAction)
    arguments = parser.parse_args()
    logging.getLogger("lexitree").setLevel(logging.ERROR)
    aligner = Aligner(preset=arguments.preset, network=arguments.network)
    if "scenes" in arguments.parts:
        print(scenes(aligner, arguments.readers), flush=True)
    if "clips" in arguments.parts:
        sets = [QUICK, DATA / "speech/librispeech/other.tsv", DATA / "speech/commonvoice/dev.tsv"]
        print(single_clips(aligner, sets, arguments.every), flush=True)
    if "peer" in arguments.parts:
        print(beside_pocketsphinx(aligner), flush=True)
    if "long" in arguments.parts:
        print(long_files(["--preset", arguments.preset, *["--no-network"] * (arguments.network is False)]))


if __name__ == "__main__":
    main()
