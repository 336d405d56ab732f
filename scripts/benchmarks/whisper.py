"""`decode --preset whisper` against faster-whisper with the same model: errors, speed, word times, delay and memory.

With no arguments it gives every table but `sizes`, on parts of the sets. The peer's texts are kept between runs.
"""

import argparse
import contextlib
import difflib
import functools
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import measuring
import numpy as np
import peers
import soundfile
import whisper_peers
import whisper_sets
from lexitree.decoder import Aligner, Final, LexitreeError, Recognizer
from measuring import COMMON_VOICE, LEXITREE, QUICK, Usage, measure, note, table
from presets import PROCESSORS
from rapidfuzz.distance import Levenshtein
from whisper_peers import CPP, FASTER, FILTERED, Result
from whisper_sets import REAL, Clips, clips_of

RATE = peers.RATE
SAMPLE = Path(__file__).parents[2] / "docs/sample.wav"
TALK, LONG_CALL = REAL / "talks/teded-emotions.opus", REAL / "calls/3M-01.opus"
english_normaliser = functools.cache(peers.english_normaliser)


class Run(NamedTuple):
    is_full: bool
    folder: Path
    sounds: list[Path]


def model_of(size: str) -> dict[str, str]:
    return {"preset": "whisper"} if size == "base" else {"am": f"hf:openai/whisper-{size}"}


def decode_command(size: str, *arguments: object) -> list[object]:
    model = [f"--{key}={value}" for key, value in model_of(size).items()]
    return [LEXITREE, "decode", *model, "--language", "en", "--format", "json", *arguments]


@functools.cache
def recognizer(size: str = "base") -> Recognizer:
    return Recognizer(**model_of(size))


@functools.cache
def our_result(path: Path, language: str | None, size: str = "base") -> Result:
    heard = recognizer(size).transcribe(path, language=language)
    words = [{"word": w.word, "start": w.start, "end": w.end, "confidence": w.confidence} for w in heard.words]
    return {"text": heard.text, "words": words, "language": heard.language}


def both(clips: Clips, size: str = "base") -> tuple[list[Result], list[Result]]:
    ours = [our_result(path, clips.language, size) for path in clips.paths]
    return ours, whisper_peers.results(FASTER, size, clips.language, clips.paths)


def units(text: str, language: str) -> list[str]:
    """English words, through Whisper's normaliser; or else letters."""
    return english_normaliser()(text).split() if language == "en" else re.findall(r"\w", text.lower())


def error_rates(clips: Clips, results: Sequence[Result]) -> tuple[str, str]:
    """All errors, and deletions, in percent."""
    said = [units(text, clips.language) for text in clips.texts]
    heard = [units(result["text"], clips.language) for result in results]
    edits = [edit.tag for pair in zip(said, heard, strict=True) for edit in Levenshtein.editops(*pair)]
    return f"{100 * len(edits) / sum(map(len, said)):.1f}", f"{100 * edits.count('delete') / sum(map(len, said)):.1f}"


def rightness(clips: Clips, results: Sequence[Result]) -> Iterator[tuple[float, bool]]:
    """Each word's confidence, and whether all its letters agree with the reference."""
    for text, result in zip(clips.texts, results, strict=True):
        words = result["words"]
        said, own = units(text, clips.language), [units(word["word"], clips.language) for word in words]
        edits = Levenshtein.editops([unit for word in own for unit in word], said)
        wrong, first = {edit.src_pos for edit in edits if edit.tag != "insert"}, 0
        for word, parts in zip(words, own, strict=True):
            if parts:
                yield word["confidence"], wrong.isdisjoint(range(first, first + len(parts)))
            first += len(parts)


def calibration_error(pairs: Sequence[tuple[float, bool]]) -> str:
    """How far the confidence is from the share of right words, on average over ten equal groups of words."""
    groups = np.array_split(np.array(sorted(pairs, key=lambda pair: pair[0]), float), 10)
    return f"{np.mean([abs(np.subtract(*group.mean(axis=0))) for group in groups]):.3f}"


def errors(run: Run) -> str:
    plain = whisper_sets.plain_sets(run.is_full)
    rows, judged = [], dict[str, tuple[list[Any], list[Any]]]()
    for name, clips in (plain | whisper_sets.degraded_sets(plain, run.folder, run.is_full)).items():
        note(name)
        results = both(clips)
        (our_errors, our_dropped), (peer_errors, peer_dropped) = (error_rates(clips, own) for own in results)
        rows.append([name, our_errors, peer_errors, our_dropped, peer_dropped])
        pooled = judged.setdefault("English" if clips.language == "en" else "Other languages", ([], []))
        for pairs, own in zip(pooled, results, strict=True):
            pairs += rightness(clips, own)
    confidence = [[name, *map(calibration_error, sides)] for name, sides in judged.items()]
    header = ["Set", "Errors %", "Peer's", "Dropped %", "Peer's"]
    return table(header, rows) + "\n" + table(["Confidence is off by", "Ours", "Peer's"], confidence)


@contextlib.contextmanager
def on_one_core(processor: str = "") -> Iterator[None]:
    cores, environment = os.sched_getaffinity(0), dict(os.environ)
    measuring.use_one_core()
    os.environ.update(PROCESSORS.get(processor, {}))
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
        os.environ.clear()
        os.environ.update(environment)


def seconds_of(paths: Sequence[Path]) -> float:
    return sum(soundfile.info(path).duration for path in paths)


def speed_row(name: str, paths: list[Path], size: str, processor: str = "", peer: str = FASTER) -> list[object]:
    note(f"{name}, {size}{processor}, {peer}")
    with on_one_core(processor):
        # The first start may convert and compile.
        measure(decode_command(size, SAMPLE))
        used = measure(decode_command(size, *paths)), measure(whisper_peers.command(peer, size, "en", paths))
    rtfs = [usage.cpu_seconds / seconds_of(paths) for usage in used]
    megabytes = [round(usage.peak_megabytes) for usage in used]
    return [name, size + processor, peer, *(f"{rtf:.4f}" for rtf in rtfs), f"{rtfs[1] / rtfs[0]:.1f}×", *megabytes]


_SPEED_HEADER = ["Input", "Model", "Peer", "RTF", "Peer's", "Speed", "Peak MB", "Peer's"]


def speed_inputs(run: Run) -> dict[str, list[Path]]:
    clips = clips_of(COMMON_VOICE).every(1 if run.is_full else 6).paths
    return {"A long file": [LONG_CALL if run.is_full else TALK], f"{len(clips)} clips": clips}


def speed(run: Run) -> str:
    inputs = speed_inputs(run).items()
    return table(_SPEED_HEADER, [speed_row(*own, "base", cpu) for cpu in ("", "@avx2") for own in inputs])


def sizes(run: Run) -> str:
    inputs = speed_inputs(run).items()
    rows = [speed_row(*own, size) for size in ("tiny", "small") for own in inputs]
    rows += [speed_row(*own, "base", peer=CPP) for own in inputs]
    clips = clips_of(COMMON_VOICE).every(1 if run.is_full else 6)
    rates = [[size, *(error_rates(clips, own)[0] for own in both(clips, size))] for size in peers.WHISPER_SIZES]
    return table(_SPEED_HEADER, rows) + "\n" + table(["Model", "WER %, Common Voice", "Peer's"], rates)


def start_differences(words: Sequence[dict[str, Any]], true: Sequence[Any]) -> list[float]:
    spellings = (
        [re.sub(r"\W", "", text.lower()) for text in side]
        for side in ([w["word"] for w in words], [w.word for w in true])
    )
    blocks = difflib.SequenceMatcher(None, *spellings, autojunk=False).get_matching_blocks()
    return [words[at + step]["start"] - true[other + step].start for at, other, size in blocks for step in range(size)]


def times(run: Run) -> str:
    aligner, plain, rows = Aligner(preset="wav2vec2"), whisper_sets.plain_sets(run.is_full), []
    for name in ("calls", "talks", "Common Voice", "other"):
        clips, found = plain[name].every(1 if run.is_full else 2), (list[float](), list[float]())
        for path, text, *results in zip(clips.paths, clips.texts, *both(clips), strict=True):
            with contextlib.suppress(LexitreeError):
                true = [word for word in aligner.align(path, text).words if word.spoken]
                for differences, result in zip(found, results, strict=True):
                    differences += start_differences(result["words"], true)
        rows.append([name, len(found[0]), *(f"{100 * np.mean(np.round(np.abs(own), 3) <= 0.06):.1f}" for own in found)])
    return table(["Set", "Words", "Starts within 60 ms, %", "Peer's"], rows)


def invented(run: Run) -> str:
    rows = []
    for name, paths in whisper_sets.sounds(run.folder, run.sounds).items():
        if paths:
            results = [[our_result(path, "en") for path in paths]]
            results += [whisper_peers.results(peer, "base", "en", paths) for peer in (FASTER, FILTERED)]
            rows.append(
                [name, *(f"{sum(len(r['words']) for r in own) * 60 / seconds_of(paths):.1f}" for own in results)]
            )
    return table(["Invented words a minute", "Ours", "Peer's", "With its speech filter"], rows)


def languages(run: Run) -> str:
    sets = {"English wake words": clips_of(measuring.DATA / "speech/keywords/dev.tsv").every(1 if run.is_full else 5)}
    sets |= {name: clips for name, clips in whisper_sets.plain_sets(run.is_full).items() if clips.language != "en"}
    rows = [
        [name, len(clips.paths), sum(our_result(path, None)["language"] == clips.language for path in clips.paths)]
        for name, clips in sets.items()
    ]
    return table(["Set", "Clips", "Language detected rightly"], rows)


def final_delays(paths: Sequence[Path]) -> list[float]:
    """Seconds from the first pass's last final result to Whisper's. Only the end is fed in real time."""
    first_pass, second, delays = Recognizer(preset="fast"), recognizer(), []
    second.warm_up(live=True)
    for path in paths:
        samples = np.append(peers.read_audio(str(path)), np.zeros(4 * RATE, np.float32))
        due = max((e.time for e in first_pass.stream(RATE).feed(samples) if isinstance(e, Final)), default=0)
        stream, lead, step = second.stream(RATE, language="en"), max(round((due - 0.5) * RATE), 0), RATE // 50
        stream.feed(samples[:lead])
        began = time.perf_counter() - lead / RATE
        for start in range(lead, len(samples), step):
            time.sleep(max(began + (start + step) / RATE - time.perf_counter(), 0))
            finals = [event for event in stream.feed(samples[start : start + step]) if isinstance(event, Final)]
            if finals and finals[-1].end > due - 2:
                break
        delays.append(time.perf_counter() - began - due)
        stream.finish()
    return delays


def live(run: Run) -> str:
    rows = []
    for processor in ("", "@avx2"):
        with on_one_core(processor):
            command = [sys.executable, __file__, "--delays", *["--full"] * run.is_full]
            delays = list(map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()))
        rows.append([f"base{processor}", len(delays), *(f"{np.percentile(delays, p):.2f}" for p in (50, 90))])
    return table(["Live finals, s after the first pass's", "Utterances", "Median", "Nine in ten"], rows)


def process(run: Run) -> str:
    """The start, the memory of a long file, and two jobs."""
    call = peers.read_audio(str(LONG_CALL))
    minutes = 60 if run.is_full else 17
    long = whisper_sets.written(run.folder, "long", np.resize(call, minutes * 60 * RATE))
    measure(decode_command("base", SAMPLE))
    start = measure(decode_command("base", SAMPLE))
    used: dict[int, Usage] = {
        j: measure(decode_command("base", long, "-j", j, "-o", run.folder / f"{j}.json")) for j in (1, 2)
    }
    is_same = (run.folder / "1.json").read_text() == (run.folder / "2.json").read_text()
    rows = [
        ["Warm start, with a short clip", f"{start.wall_seconds:.2f} s"],
        [f"Peak memory for {minutes} minutes", f"{used[1].peak_megabytes:.0f} MB"],
        [
            "With --jobs 2",
            f"{used[1].wall_seconds / used[2].wall_seconds:.2f}× as fast, {used[2].peak_megabytes:.0f} MB",
        ],
        ["The same words and times", "yes" if is_same else "NO"],
    ]
    return table(["Whole process", ""], rows)


TABLES = {own.__name__: own for own in (speed, process, live, errors, times, invented, languages, sizes)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES)[:-1], help=f"of: {', '.join(TABLES)}")
    parser.add_argument("--full", action="store_true", help="whole sets and an hour in one file; it takes an hour")
    parser.add_argument("--sounds", type=Path, nargs="*", default=[], help="recordings with no speech")
    parser.add_argument("--delays", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.delays:
        return print(*final_delays(clips_of(QUICK).every(1 if arguments.full else 5).paths))
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.tables:
            print(TABLES[name](Run(arguments.full, Path(folder), arguments.sounds)), flush=True)


if __name__ == "__main__":
    main()
