"""Lexitree and its peers on the same audio, in one run, on one core: WER, RTF, load time, peak memory.

Each system is a process of its own. They take turns, a speaker at a time, so that a change in the machine's
speed falls on all alike. CPU time is the whole process's: imports, loading and reading the audio count.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import peers
from measuring import DEV, note, table, use_one_core

_ONE_PASS = {"fwdflat": False, "bestpath": False}
_TIGHT = {"beam": 1e-40, "pbeam": 1e-40, "wbeam": 1e-20, "maxhmmpf": 3000, "maxwpf": 10}
PEERS: dict[str, dict[str, Any]] = {
    "pocketsphinx": {},
    "pocketsphinx:3000-hmms": {"maxhmmpf": 3000},
    "pocketsphinx:one-pass": _ONE_PASS | {"maxhmmpf": 5000},
    "pocketsphinx:tight": _ONE_PASS | _TIGHT,
    "pocketsphinx:tight-ds2": _ONE_PASS | _TIGHT | {"ds": 2, "topn": 2},
}
OURS: dict[str, dict[str, Any]] = {
    **{preset: {"preset": preset} for preset in ("fast", "default", "accurate", "wav2vec2", "whisper")},
    "no-network": {"network": False},
    "no-network:fast": {"network": False, "preset": "fast"},
}
# A system's name may end in one of these, for a processor with fewer instructions. onnxruntime cannot be told.
PROCESSORS = {
    "@avx2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+popcnt,+lzcnt"}
    | dict.fromkeys(("CT2_FORCE_CPU_ISA", "ONEDNN_MAX_CPU_ISA", "MKL_ENABLE_INSTRUCTIONS"), "AVX2"),
    "@generic": {"NUMBA_CPU_NAME": "generic"},
}
DEFAULT_SYSTEMS = ["pocketsphinx", "fast", "default", "accurate"]


def load(system: str, models: dict[str, str]) -> Callable[[list[str]], list[str]]:
    """A function from one speaker's files to their texts."""
    system = system.partition("@")[0]
    if system in peers.NEURAL_PEERS:
        return peers.load(system)
    if system in OURS:
        from lexitree.decoder import Recognizer

        recognizer = Recognizer(**OURS[system], **{key.replace("dict", "dictionary"): v for key, v in models.items()})
        recognizer.warm_up()

        def ours(paths: list[str]) -> list[str]:
            transform = recognizer.adapt(paths) if recognizer.adapts else None
            return [recognizer.transcribe(path, transform=transform).text for path in paths]

        return ours

    import pocketsphinx
    import soundfile

    decoder = pocketsphinx.Decoder(
        loglevel="FATAL", **PEERS[system], **{k.replace("am", "hmm"): v for k, v in models.items()}
    )

    def peer(path: str) -> str:
        samples, rate = soundfile.read(path, dtype="int16", always_2d=True)
        samples = samples[:, 0]
        if rate != decoder.config["samprate"]:
            import soxr

            samples = soxr.resample(samples, rate, decoder.config["samprate"])
        decoder.start_utt()
        decoder.process_raw(samples.tobytes(), full_utt=True)
        decoder.end_utt()
        return hypothesis.hypstr if (hypothesis := decoder.hyp()) else ""

    return lambda paths: list(map(peer, paths))


def serve(system: str, models: dict[str, str]) -> None:
    """Answer each line of file names with their texts, and this process's totals so far."""
    transcribe = load(system, models)
    for line in sys.stdin:
        texts = transcribe(json.loads(line))
        status = dict(row.split(":", 1) for row in Path("/proc/self/status").read_text().splitlines())
        peak = int(status["VmHWM"].split()[0]) * 1024 / 1e6
        print(json.dumps({"texts": texts, "cpu_seconds": time.process_time(), "peak_megabytes": peak}), flush=True)


def start(system: str, models: dict[str, str]) -> subprocess.Popen[str]:
    environment = os.environ | PROCESSORS.get("@" + system.partition("@")[2], {})
    command = [sys.executable, __file__, "--serve", json.dumps([system, models])]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)


def ask(worker: Any, paths: list[str]) -> dict[str, Any]:
    print(json.dumps(paths), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline() or sys.exit("a system failed"))


def run(
    systems: list[str], test_set: Path, models: dict[str, str], normalise: Callable[[str], str]
) -> list[dict[str, Any]]:
    import soundfile
    from lexitree.decoder import ErrorCounts, count_errors, read_test_set

    speakers: dict[str, list[Any]] = {}
    for utterance in read_test_set(test_set):
        speakers.setdefault(utterance.speaker, []).append(utterance)
    seconds = sum(soundfile.info(u.audio.path).duration for own in speakers.values() for u in own)
    workers, rows = [], []
    for system in systems:
        # The first start may compile; only the second is measured.
        start(system, models).communicate("")
        workers.append(start(system, models))
        rows.append({"system": system, "load_seconds": ask(workers[-1], [])["cpu_seconds"]})
    counts = [ErrorCounts()] * len(systems)
    for number, own in enumerate(speakers.values(), 1):
        references = [normalise(utterance.text or "") for utterance in own]
        for place, (worker, row) in enumerate(zip(workers, rows, strict=True)):
            answer = ask(worker, [str(utterance.audio.path) for utterance in own])
            counts[place] = sum(map(count_errors, references, map(normalise, answer.pop("texts"))), counts[place])
            row |= answer | {"wer": counts[place].wer, "rtf": answer["cpu_seconds"] / seconds}
        note(f"speaker {number} of {len(speakers)}")
    for worker in workers:
        worker.communicate("")
    return rows


def plot(rows: list[dict[str, Any]], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.subplots()
    families = {
        "Lexitree": ("fast", "default", "accurate"),
        "Lexitree, pretrained models": ("wav2vec2", "whisper"),
        "Lexitree, Gaussians only": ("no-network", "no-network:fast"),
        "PocketSphinx": PEERS,
        "Whisper, by faster-whisper": ("whisper-tiny", "whisper-base"),
        "wav2vec2 in onnxruntime, greedy": ("onnxruntime",),
    }
    for label, names in families.items():
        if own := sorted((row for row in rows if row["system"] in names), key=lambda row: row["rtf"]):
            axes.plot([row["rtf"] for row in own], [row["wer"] for row in own], "o-", label=label)
        for number, row in enumerate(own):
            # Neighbours' names go on opposite sides of the curve.
            name, offset = row["system"].replace("pocketsphinx:", ""), (0, -15 if number % 2 else 8)
            axes.annotate(name, (row["rtf"], row["wer"]), offset, textcoords="offset points", ha="center", fontsize=9)
    axes.set(xscale="log", xlabel="real-time factor, loading included", ylabel="WER %", title=title)
    axes.margins(0.12)
    axes.set_ylim(0)
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*PEERS, *OURS, *peers.NEURAL_PEERS]
    parser.add_argument("systems", nargs="*", help=f"ratios are to the first; 'all', or from: {' '.join(known)}")
    parser.add_argument("--set", type=Path, default=DEV)
    for name in ("am", "lm", "dict"):
        parser.add_argument(f"--{name}")
    parser.add_argument("--json", type=Path)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        return serve(*json.loads(arguments.serve))
    systems = known if arguments.systems == ["all"] else arguments.systems or DEFAULT_SYSTEMS
    if unknown := set(systems) - {name + ending for name in known for ending in ("", *PROCESSORS)}:
        parser.error(f"unknown systems: {' '.join(unknown)}")

    use_one_core()
    models = {key: path for key in ("am", "lm", "dict") if (path := getattr(arguments, key))}
    # Whisper writes figures and its own spellings, so beside it every text goes through its normaliser.
    has_whisper = any(system.startswith("whisper") for system in systems)
    rows = run(systems, arguments.set, models, peers.english_normaliser() if has_whisper else str)
    cells = [
        [
            *(row["system"], f"{row['wer']:.2f}", f"{row['wer'] / rows[0]['wer']:.3f}", f"{row['rtf']:.4f}"),
            *(f"{rows[0]['rtf'] / row['rtf']:.1f}×", f"{row['load_seconds']:.2f}", f"{row['peak_megabytes']:.0f}"),
        ]
        for row in rows
    ]
    print(table(["System", "WER %", "WER ratio", "RTF", "Speed", "Load s", "Peak MB"], cells), end="")
    if arguments.json:
        arguments.json.write_text(json.dumps(rows, indent=2))
    if arguments.plot:
        plot(rows, arguments.set.name, arguments.plot)


if __name__ == "__main__":
    main()
