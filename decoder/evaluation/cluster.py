"""The same batch on a Dask cluster. Workers need Lexitree installed, but no shared file system."""

import dataclasses
import os
import tempfile
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...common.errors import LexitreeError, blaming
from ...common.files import DEFAULT_MODEL
from ...common.parallel import submit_in_order
from ..recognizer import Recognizer
from ..results import Transcript
from .batch import BatchSettings, Job, Result, run_job
from .utterance import Utterance

try:
    import distributed
except ImportError:
    raise LexitreeError("--cluster needs Dask; run 'pip install \"dask[distributed]\"'") from None

_FILE_ARGUMENTS = ("am", "lm", "grammar", "dictionary", "rescore")
_CONNECT_SECONDS = 10


class _Models(distributed.WorkerPlugin):
    """Carries the model files. The scheduler hands it once to each worker, also to one that joins or restarts."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.name = f"lexitree-{uuid.uuid4().hex}"
        self._files: dict[str, bytes] = {}
        self._arguments = dict(arguments)
        self._packed = {
            key: self._pack(key, Path(arguments[key]))
            for key in _FILE_ARGUMENTS
            if arguments.get(key, DEFAULT_MODEL) != DEFAULT_MODEL
        }
        extras = enumerate(arguments.get("extra_dictionaries", ()))
        self._extras = [self._pack(f"extra{number}", Path(path)) for number, path in extras]

    def _pack(self, name: str, path: Path) -> str:
        with blaming(path):
            if path.is_dir():
                self._files |= {f"{name}/{file.name}": file.read_bytes() for file in path.iterdir() if file.is_file()}
            else:
                self._files[name] = path.read_bytes()
        return name

    def setup(self, worker: Any) -> None:
        """Loading waits for the first job: here it would stall the worker's heartbeat."""
        self._lock = threading.Lock()
        self._recognizer: Recognizer | None = None

    def recognizer(self) -> Recognizer:
        with self._lock, tempfile.TemporaryDirectory() as folder:
            if self._recognizer is None:
                for name, content in self._files.items():
                    Path(folder, name).parent.mkdir(exist_ok=True)
                    Path(folder, name).write_bytes(content)
                paths: dict[str, Any] = {key: Path(folder, name) for key, name in self._packed.items()}
                paths["extra_dictionaries"] = [Path(folder, name) for name in self._extras]
                self._recognizer = Recognizer(**self._arguments | paths)
            return self._recognizer


def _remote_job(plugin: str, settings: BatchSettings, job: Job, audio: Mapping[str, bytes | str]) -> list[Result]:
    """`audio` has each file's content, or why it could not be read."""
    recognizer = distributed.get_worker().plugins[plugin].recognizer()
    with tempfile.TemporaryDirectory() as folder:
        copies = {original: os.path.join(folder, str(number)) for number, original in enumerate(audio)}
        for original, content in audio.items():
            if isinstance(content, bytes):
                Path(copies[original]).write_bytes(content)

        def moved(utterance: Utterance) -> Utterance:
            return dataclasses.replace(
                utterance, audio=dataclasses.replace(utterance.audio, path=copies[str(utterance.audio)])
            )

        local = Job({place: moved(u) for place, u in job.utterances.items()}, list(map(moved, job.adapt_on)))
        results = []
        for result in run_job(recognizer, settings, local):
            original = str(job.utterances[result.place].audio)
            content = audio[original]
            error = content if isinstance(content, str) else result.error.replace(copies[original], original)
            results.append(dataclasses.replace(result, error=error))
    return results


def _contents(job: Job) -> dict[str, bytes | str]:
    audio: dict[str, bytes | str] = {}
    for name in {str(utterance.audio) for utterance in [*job.utterances.values(), *job.adapt_on]}:
        try:
            with blaming(name):
                audio[name] = Path(name).read_bytes()
        except LexitreeError as error:
            audio[name] = str(error)
    return audio


def run_on_cluster(
    address: str, arguments: Mapping[str, Any], settings: BatchSettings, jobs: Sequence[Job]
) -> Iterator[Result]:
    """`arguments` are those of `Recognizer`. Dask runs a lost worker's jobs again elsewhere."""
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise LexitreeError(f"{address}: no Dask scheduler answers there; start one with 'dask scheduler'") from None
    models = _Models(arguments)

    def submit(job: Job) -> Any:
        return client.submit(_remote_job, models.name, settings, job, _contents(job), pure=False)

    with client:
        try:
            client.register_plugin(models)
            for job, future in submit_in_order(submit, jobs, lambda count: count > 4 * sum(client.nthreads().values())):
                yield from _collect(job, future)
        except (OSError, ImportError, distributed.CancelledError) as error:
            raise LexitreeError(f"{address}: the cluster failed ({error}); go on with --resume") from None
        finally:
            with suppress(Exception):
                client.unregister_worker_plugin(models.name)


def _collect(job: Job, future: Any) -> list[Result]:
    try:
        return future.result()
    except distributed.KilledWorker:
        nothing = Transcript(words=(), audio_seconds=0.0)
        return [
            Result(place, nothing, f"{u.audio}: every worker that tried it died") for place, u in job.utterances.items()
        ]
