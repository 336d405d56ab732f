"""Keyword spotting beside PocketSphinx's: misses against false alarms, CPU time, and made music.

Misses of the three wake words are counted on their recordings, and those of phrases drawn from the transcripts on the
speech that says them. False alarms are counted on the other speech. Each curve comes from one very sensitive run.
A near miss is a keyword that differs from what a clip says by one word, which is changed, missing or added.
"""

import argparse
import logging
import re
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from measuring import DATA, DEV, QUICK, note, table, use_one_core

use_one_core()

import numpy as np  # noqa: E402
import pocketsphinx  # noqa: E402
import soundfile  # noqa: E402
import soxr  # noqa: E402
from lexitree.decoder import Recognizer, read_test_set  # noqa: E402
from lexitree.lm import Pronouncer  # noqa: E402
from scipy.signal import lfilter  # noqa: E402

RATE = 16000
WAKE_WORDS = ("computer", "alexa", "snowboy")
SENSITIVITIES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95)
PEER_THRESHOLDS = (1.0, 1e-5, 1e-10, 1e-15, 1e-20, 1e-25, 1e-30, 1e-35, 1e-40, 1e-50)
DRAWN_PHRASES, MUSIC_PIECES = 40, 24
# The phrases that were detected, each with its confidence; for PocketSphinx, with its threshold.
Detections = list[tuple[str, float]]


class Clip(NamedTuple):
    text: str
    samples: Any


class Point(NamedTuple):
    misses: float  # percent
    false_alarms: float  # an hour, for the mean phrase
    worst: float  # the same, for the worst phrase


def read_clips(manifest: Path) -> list[Clip]:
    clips = []
    for utterance in read_test_set(manifest):
        samples, rate = soundfile.read(utterance.audio.path, dtype="int16")
        text = " ".join(re.findall(r"[a-z']+", (utterance.text or "").lower()))
        clips.append(Clip(text, samples if rate == RATE else soxr.resample(samples, rate, RATE)))
    return clips


def draw_phrases(clips: Sequence[Clip], pronouncer: Pronouncer) -> list[str]:
    """Of one to three words and 6 to 14 phones, each from another clip."""
    random, phrases = np.random.default_rng(1), list[str]()
    for clip in (clips[place] for place in random.permutation(len(clips))):
        words = clip.text.split()[random.integers(len(clip.text.split())) :][: random.integers(1, 4)]
        if all(map(pronouncer.knows, words)) and min(len(words[0]), len(words[-1])) > 3:
            phones = sum(len(pronouncer.pronounce(word)[0].split()) for word in words)
            phrases += [" ".join(words)] * (6 <= phones <= 14)
    return list(dict.fromkeys(phrases))[:DRAWN_PHRASES]


def near_miss_trials(
    speech: Sequence[Clip], wake: Sequence[Clip], pronouncer: Pronouncer
) -> Iterator[tuple[Clip, str, str]]:
    """A clip, a kind of trial and a phrase. Other words are drawn as often as they are said, so most are short."""
    random = np.random.default_rng(2)
    pool = [word for clip in speech for word in clip.text.split() if pronouncer.knows(word)]
    for clip in wake[::3]:
        yield clip, "missing", f"{random.choice(['hey', 'okay', 'hello'])} {clip.text}"
    for clip in (clip for clip in speech if len(clip.samples) < 8 * RATE):
        words = clip.text.split()[random.integers(len(clip.text.split())) :][: random.integers(2, 6)]
        if len(words) < 2 or not all(map(pronouncer.knows, words)) or len("".join(words)) < 10:
            continue
        changed, gap, inner = (
            random.integers(len(words)),
            random.integers(len(words) + 1),
            random.integers(1, len(words)),
        )
        trials = {
            "changed": [*words[:changed], pool[random.integers(len(pool))], *words[changed + 1 :]],
            "missing": [*words[:gap], pool[random.integers(len(pool))], *words[gap:]],
            "added": words[:inner] + words[inner + 1 :],
        }
        yield clip, "said", " ".join(words)
        yield from ((clip, kind, " ".join(own)) for kind, own in trials.items() if " ".join(own) not in clip.text)


def near_misses(trials: Iterable[tuple[Clip, str, str]], **arguments: Any) -> str:
    """Each phrase is spotted alone, so that no rival helps."""
    fired: dict[str, list[bool]] = {kind: [] for kind in ("said", "changed", "missing", "added")}
    for clip, kind, phrase in trials:
        fired[kind].append(bool(Recognizer(keywords=[phrase], **arguments).transcribe(clip.samples, RATE).words))
    rows = {"The phrase itself": fired.pop("said")} | {f"One word {kind}": own for kind, own in fired.items()}
    rows["Any near miss"] = [outcome for own in fired.values() for outcome in own]
    return table(
        ["Said", "Trials", "Detected %"], [[name, len(own), f"{100 * np.mean(own):.1f}"] for name, own in rows.items()]
    )


def made_music() -> Iterator[Clip]:
    """Half minutes of plucked, held or vowel-like notes in three parts; every second one has drums."""
    random = np.random.default_rng(0)
    for piece in range(MUSIC_PIECES):
        beat, mix = int(RATE * random.uniform(0.15, 0.6)), np.zeros(30 * RATE)
        for octave, length in enumerate((4 * beat, 2 * beat, beat)):
            times = np.arange(length) / RATE
            for start in range(0, len(mix) - length, length):
                hertz = 82 * 2 ** (octave + random.choice([0, 2, 4, 5, 7, 9, 11]) / 12)
                phase = hertz * (times + 2e-4 * (piece % 3) * np.sin(2 * np.pi * 5.5 * times))
                tone = lfilter([1], [1, -0.6], phase % 1 - 0.5)
                for formant in (random.uniform(300, 800), random.uniform(900, 2300)) * (piece % 3 == 2):
                    tone = lfilter([1], [1, -1.94 * np.cos(2 * np.pi * formant / RATE), 0.97**2], tone)
                shape = np.exp(-6 * times) if piece % 3 == 0 else np.minimum(1, 30 * np.minimum(times, times[::-1]))
                mix[start : start + length] += shape * tone / tone.std()
        for start in range(0, (len(mix) - beat) * (piece % 2), beat):
            hit = lfilter([1], [1, random.choice([-0.97, 0, 0.9])], random.normal(size=beat))
            mix[start : start + beat] += 2 * hit / hit.std() * np.exp(-30 * np.arange(beat) / RATE)
        yield Clip("", (mix / np.abs(mix).max() * 16000).astype(np.int16))


def over_music(wake: Sequence[Clip], music: Sequence[Clip]) -> str:
    """The music starts three seconds early. The voice's level is that of its loudest half second."""
    spot, rows = ours(WAKE_WORDS), []
    for below in (10, 0):
        found = []
        for number, clip in enumerate(wake):
            voice = np.pad(clip.samples.astype(float), (3 * RATE, RATE))
            tune = np.resize(music[number % len(music)].samples.astype(float), len(voice))
            energy = np.cumsum(voice**2)
            level = np.sqrt((energy[RATE // 2 :] - energy[: -RATE // 2]).max() / (RATE // 2))
            mixed = voice + tune * level / tune.std() * 10 ** (-below / 20)
            found.append(clip.text in dict(spot(Clip("", (mixed / np.abs(mixed).max() * 16000).astype(np.int16)))))
        rows.append([below, f"{100 * np.mean(found):.0f}"])
    return table(["Music below the voice, dB", "Wake words found %"], rows)


def ours(phrases: Sequence[str], live: bool = False, **arguments: Any) -> Callable[[Clip], Detections]:
    recognizer = Recognizer(keywords=phrases, **arguments)
    recognizer.warm_up()
    return lambda clip: [(w.word, w.confidence) for w in recognizer.transcribe(clip.samples, RATE, live=live).words]


def peer(thresholds: Sequence[float], pronouncer: Pronouncer) -> Callable[[Clip], Detections]:
    """It spots each phrase on its own, so copies of a word under other names try all the thresholds in one run."""
    decoder = pocketsphinx.Decoder(lm=None, loglevel="FATAL")
    copies = {f"{word}_{at}": (word, threshold) for word in WAKE_WORDS for at, threshold in enumerate(thresholds)}
    for name, (word, _) in copies.items():
        decoder.add_word(name, pronouncer.pronounce(word)[0])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "list").write_text("".join(f"{name} /{limit}/\n" for name, (_, limit) in copies.items()))
        decoder.add_kws("wake", f"{folder}/list")
    decoder.activate_search("wake")

    def spot(clip: Clip) -> Detections:
        decoder.start_utt()
        decoder.process_raw(clip.samples.tobytes(), full_utt=True)
        decoder.end_utt()
        return [copies[segment.word.strip()] for segment in decoder.seg() or ()]

    return spot


def point(phrases: Sequence[str], clips: Sequence[Clip], found: Sequence[Sequence[str]]) -> Point:
    """A clip that holds a phrase's letters in other words, such as its plural, counts neither way."""
    missed, rates = [], []
    for phrase in phrases:
        alarms = seconds = 0.0
        for clip, detected in zip(clips, found, strict=True):
            if f" {phrase} " in f" {clip.text} ":
                missed.append(phrase not in detected)
            elif phrase.replace(" ", "") not in clip.text.replace(" ", "") and clip.text not in WAKE_WORDS:
                alarms, seconds = alarms + detected.count(phrase), seconds + len(clip.samples) / RATE
        rates.append(3600 * alarms / seconds)
    return Point(100 * float(np.mean(missed)), float(np.mean(rates)), max(rates))


def cpu_rtf(spot: Callable[[Clip], Detections], clips: Sequence[Clip]) -> float:
    began = time.process_time()
    for clip in clips:
        spot(clip)
    return (time.process_time() - began) * RATE / sum(len(clip.samples) for clip in clips)


def save_plot(curves: dict[str, dict[float, Point]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        colour = "C0" if name.startswith("Network") else "C2" if name.startswith("PocketSphinx") else "C1"
        misses, alarms, _ = zip(*points.values(), strict=True)
        axes.plot(alarms, misses, ".--" if "drawn" in name else ".-", color=colour, label=name)
        if 0.5 in points:
            axes.plot(points[0.5].false_alarms, points[0.5].misses, "o", color=colour, markersize=9, fillstyle="none")
    axes.set_xscale("symlog", linthresh=1)
    axes.set(xlim=(-0.05, 100), ylim=(0, 70), xlabel="False alarms an hour, for each phrase", ylabel="Misses, %")
    axes.set_xticks([0, 0.5, 1, 3, 10, 30, 100], ["0", "0.5", "1", "3", "10", "30", "100"])
    axes.set_title("Keyword spotting; rings mark the default sensitivity")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="quick.tsv in place of dev.tsv and other.tsv")
    parser.add_argument("--no-peer", action="store_true", help="leave out PocketSphinx")
    parser.add_argument(
        "--peer-stride",
        type=int,
        default=3,
        metavar="N",
        help="it is slow, so it hears every Nth clip of the other speech (default 3)",
    )
    parser.add_argument("--plot", metavar="FILE.png", help="such as docs/plots/keywords.png")
    parser.add_argument("--near-misses", action="store_true", help="measure only those")
    flags = parser.parse_args()
    logging.getLogger("lexitree").setLevel(logging.ERROR)

    read_speech = [QUICK] if flags.quick else [DEV, DEV.with_name("other.tsv")]
    speech = [clip for path in [*read_speech, DATA / "speech/commonvoice/dev.tsv"] for clip in read_clips(path)]
    wake, music, pronouncer = read_clips(DATA / "speech/keywords/dev.tsv"), list(made_music()), Pronouncer()
    print(near_misses(near_miss_trials(speech, wake, pronouncer)))
    if flags.near_misses:
        return
    print(over_music(wake, music))
    groups = {"wake words": list(WAKE_WORDS), "drawn phrases": draw_phrases(speech, pronouncer)}
    phrases = [phrase for group in groups.values() for phrase in group]
    note(f"{sum(len(clip.samples) for clip in speech) / RATE / 60:.0f} min of other speech; phrases: {phrases}")

    curves, in_music = dict[str, dict[float, Point]](), dict[tuple[str, float], int]()

    def trace(name: str, spot: Callable[[Clip], Detections], settings: Sequence[float], keeps: Any) -> None:
        note(name)
        clips = wake + speech[:: flags.peer_stride if name == "PocketSphinx" else 1]
        heard, heard_in_music = list(map(spot, clips)), [found for piece in music for found in spot(piece)]
        for setting in settings:
            kept = [[phrase for phrase, value in found if keeps(value, setting)] for found in heard]
            for kind, group in list(groups.items())[: 1 if name == "PocketSphinx" else None]:
                curves.setdefault(f"{name}, {kind}", {})[setting] = point(group, clips, kept)
                alarms = sum(phrase in group and keeps(value, setting) for phrase, value in heard_in_music)
                in_music[f"{name}, {kind}", setting] = alarms

    for name, network in (("Network", True), ("Gaussians", False)):
        spot = ours(phrases, network=network, sensitivity=max(SENSITIVITIES))
        trace(name, spot, SENSITIVITIES, lambda confidence, sensitivity: confidence + sensitivity >= 1)
    if not flags.no_peer:
        trace("PocketSphinx", peer(PEER_THRESHOLDS, pronouncer), PEER_THRESHOLDS, float.__eq__)
    trace("Defaults", ours(phrases), [0.5], lambda *_: True)

    rows = [
        [name, f"{setting:g}", *(f"{figure:.1f}" for figure in figures), in_music[name, setting]]
        for name, points in curves.items()
        for setting, figures in points.items()
    ]
    header = ["System", "Sensitivity or threshold", "Misses %", "False alarms an hour", "Of the worst phrase"]
    print(table([*header, f"In {MUSIC_PIECES // 2} min of music"], rows))
    timed = {"Lexitree": ours(WAKE_WORDS), "Lexitree, live": ours(WAKE_WORDS, live=True)}
    timed |= {} if flags.no_peer else {"PocketSphinx": peer([1e-10], pronouncer)}
    rtfs = {name: cpu_rtf(spot, speech[:20]) for name, spot in timed.items()}
    peer_rtf = rtfs.get("PocketSphinx", np.nan)
    rows = [[name, f"{rtf:.4f}", f"{rtf / peer_rtf:.2f}"] for name, rtf in rtfs.items()]
    print(table(["Three phrases", "RTF", "Of PocketSphinx's"], rows), end="")
    if flags.plot:
        save_plot({name: points for name, points in curves.items() if len(points) > 1}, flags.plot)


if __name__ == "__main__":
    main()
