"""Makes models, counts their errors and times them, and keeps each result under a key of all that it depends on."""

import fcntl
import functools
import hashlib
import importlib.metadata
import json
import logging
import multiprocessing
import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.measuring import TRAIN, note

ROOT = Path(__file__).parents[2]
# The folders whose code can change a compressed model, and those that can change a result without the network.
_COMPRESSING = ("common", "frontend/features", "models")
_DECODING = ("common", "frontend", "models", "lm", "decoder")
_LIBRARIES = ("numpy", "numba", "pocketsphinx", "soundfile", "soxr", "av")
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+popcnt,+lzcnt"}
# Training takes every so many utterances.
_TRAINING_STRIDE = 6


@dataclass(frozen=True)
class Model:
    """A Sphinx folder, an .npz file or `en-us`; or what `train` or a method of `compress` makes of another model."""

    source: "str | Model"
    method: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)

    def then(self, method: str, **options: Any) -> "Model":
        return Model(self, method, options)

    def __str__(self) -> str:
        flags = [f"{name}={value}" for name, value in self.options.items()]
        return " ".join(
            [Path(self.source).name] if isinstance(self.source, str) else [str(self.source), self.method, *flags]
        )


@dataclass(frozen=True)
class Setup:
    model: Model
    # Further arguments of `Recognizer`.
    arguments: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    manifest: Path
    # The language model and dictionary, if not the default ones.
    files: Mapping[str, Path] = field(default_factory=dict)


def _digest(*items: object) -> str:
    return hashlib.sha256(repr(items).encode()).hexdigest()[:20]


@functools.cache
def _content(path: Path) -> str:
    if path.is_dir():
        return _digest(*((own.name, _content(own)) for own in sorted(path.iterdir())))
    return hashlib.sha256(path.read_bytes()).hexdigest()


@functools.cache
def _code(folders: tuple[str, ...]) -> str:
    installed = {own.name.lower(): own.version for own in importlib.metadata.distributions()}
    files = [Path(__file__), *(path for folder in folders for path in sorted((ROOT / folder).rglob("*.py")))]
    return _digest(*map(_content, files), *map(installed.get, _LIBRARIES))


@functools.cache
def processor() -> str:
    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    names = [line.split(":")[1].strip() for line in described.splitlines() if line.startswith("model name")]
    extensions = [name for flag, name in (("avx512vbmi", "AVX-512 VBMI"), ("avx2", "AVX2")) if flag in described]
    return " with ".join([names[0] if names else platform.machine(), *extensions[:1]])


@dataclass(frozen=True)
class Lab:
    cache: Path
    # The most utterances to take from a set; 0 for all.
    limit: int = 0

    def _kept(self, key: str, suffix: str, make: Callable[[Path], object]) -> Path:
        """A file that is made once, even if two processes want it, and never seen half written."""
        path = self.cache / (key + suffix)
        with open(self.cache / f"{key}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                make(partial := self.cache / f"{key}.partial{suffix}")
                partial.replace(path)
        return path

    def _result(self, key: str, find: Callable[[], Any]) -> Any:
        return json.loads(self._kept(key, ".json", lambda path: path.write_text(json.dumps(find()))).read_text())

    def utterances(self, manifest: Path, count: int = 0, stride: int = 1) -> list[Any]:
        """At most `count`, spread evenly over the set."""
        from lexitree.decoder import read_test_set

        every = list(read_test_set(manifest))[::stride]
        count = min(filter(None, [count, self.limit, len(every)]))
        return every[:: len(every) // count][:count]

    def _speech_key(self, utterances: Sequence[Any]) -> str:
        return _digest(
            *((own.text, own.audio.start, own.audio.end, _content(Path(own.audio.path))) for own in utterances)
        )

    def _model_key(self, model: Model) -> str:
        if isinstance(model.source, str):
            return model.source if model.source == "en-us" else _content(Path(model.source))
        inputs = [self._model_key(model.source), model.method, sorted(model.options.items()), _code(_COMPRESSING)]
        if model.method == "train":
            inputs += [_code(_DECODING), self._speech_key(self.utterances(TRAIN, stride=_TRAINING_STRIDE))]
        return _digest(*inputs)

    def _key(self, setups: Sequence[Setup], task: Task, utterances: Sequence[Any], *more: object) -> str:
        models = [(self._model_key(setup.model), setup.arguments) for setup in setups]
        files = [(name, _content(path)) for name, path in task.files.items()]
        return _digest(models, files, self._speech_key(utterances), _code(_DECODING), *more)

    def path(self, model: Model) -> str:
        source = model.source
        if isinstance(source, str):
            return source

        def make(path: Path) -> None:
            from lexitree.models import compress, load_model, save_model

            before = load_model(self.path(source))
            if model.method == "train":
                from lexitree.decoder import train

                speech = self.utterances(TRAIN, stride=_TRAINING_STRIDE)
                save_model(train(speech, am=before, **model.options).model, path)
            else:
                save_model(compress(before, model.method, **model.options), path)

        return str(self._kept(self._model_key(model), ".npz", make))

    def _recognizer(self, setup: Setup, task: Task) -> Any:
        from lexitree.decoder import Recognizer

        arguments: dict[str, Any] = {**task.files, **setup.arguments}
        return Recognizer(am=self.path(setup.model), network=False, **arguments)

    def errors(self, setup: Setup, task: Task) -> dict[str, Any]:
        """Each utterance's errors and words, and the scorer's figures."""
        from lexitree.decoder import count_errors

        utterances = self.utterances(task.manifest)

        def find() -> dict[str, Any]:
            recognizer = self._recognizer(setup, task)
            counts = [count_errors(own.text, recognizer.transcribe(own.audio).text) for own in utterances]
            return {
                "errors": [own.errors for own in counts],
                "words": [own.words for own in counts],
                "model_bytes": recognizer.model_bytes,
                "scratch_bytes": recognizer.scratch_bytes,
                **recognizer.scorer_statistics(),
            }

        return dict(self._result(self._key([setup], task, utterances), find))

    def times(self, setups: Sequence[Setup], task: Task, count: int) -> list[dict[str, float]]:
        """CPU seconds for each second of audio. The setups take turns, so a change in speed falls on all alike."""
        utterances = self.utterances(task.manifest, count)

        def find() -> list[dict[str, float]]:
            recognizers = [self._recognizer(setup, task) for setup in setups]
            # Real speech reaches every kernel, so that none is compiled or loaded in a timed turn.
            for recognizer in recognizers:
                recognizer.transcribe(ROOT / "docs/sample.wav")
            turns = [[recognizer.transcribe(own.audio) for recognizer in recognizers] for own in utterances]
            audio = sum(turn[0].audio_seconds for turn in turns)
            return [
                {
                    "scoring": sum(own.timings.acoustic for own in column) / audio,
                    "rtf": sum(own.timings.total for own in column) / audio,
                }
                for column in zip(*turns, strict=True)
            ]

        return list(self._result(self._key(setups, task, utterances, processor(), os.getenv("NUMBA_CPU_NAME")), find))

    def count_all(self, wanted: Sequence[tuple[Setup, Task]], jobs: int) -> None:
        """Fill the cache for `errors`, in the order given."""
        distinct, began = {repr(pair): pair for pair in wanted}.values(), time.monotonic()
        with workers(jobs) as pool:
            running = {pool.submit(self.errors, *pair): pair for pair in distinct}
            for number, done in enumerate(as_completed(running), 1):
                setup, task = running[done]
                done.result()
                note(
                    f"{number}/{len(running)}, {time.monotonic() - began:.0f} s: {setup.model} on {task.manifest.name}"
                )


def _prepare(variables: Mapping[str, str], is_alone: bool) -> None:
    os.environ.update(variables)
    # The sweeps try methods on models that they cannot help.
    logging.getLogger("lexitree").setLevel(logging.ERROR)
    if is_alone and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


@contextmanager
def workers(jobs: int, variables: Mapping[str, str] | None = None) -> Iterator[ProcessPoolExecutor]:
    """Fresh processes, in which numba reads the environment `variables`. A single one keeps to one core."""
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _prepare, (variables or {}, jobs == 1))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
