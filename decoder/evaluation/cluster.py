"""The same batch on a Dask cluster. Workers need Lexitree installed, but no shared file system."""

import dataclasses
import os
import tempfile
import threading
import uuid
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...common.errors import LexitreeError, blaming, log, require
from ...common.files import DEFAULT_MODEL, MAX_FILE_BYTES
from ...common.parallel import submit_in_order
from ...frontend.audio.files import Recording, open_audio
from ...frontend.audio.pcm import float_wav_header
from ...lm.grammar.loading import imported_files
from ...models.pretrained.names import HUB_PREFIX
from ..config import ARGUMENTS
from ..recognizer import Recognizer
from ..results import Transcript
from ..wording import naming_flags
from .batch import BatchSettings, Job, Result, run_job
from .utterance import Utterance

try:
    import distributed
except ImportError:
    raise LexitreeError("--cluster needs Dask; run 'pip install \"dask[distributed]\"'") from None

_CONNECT_SECONDS, _POLL_SECONDS = 10, 2
# No more jobs are sent while this many for each thread, or this much audio, are under way.
_JOBS_AHEAD, _BYTES_AHEAD = 4, 256 << 20
# A job's first audio travels in its task, which saves a round trip. The rest goes to the workers as data, in pieces.
_BYTES_IN_TASK, _PIECE_BYTES = 1 << 20, 8 << 20
_ATTEMPTS = 3


class _Models(distributed.WorkerPlugin):
    """Carries the model files. The scheduler hands it once to each worker, also to one that joins or restarts.

    Each worker fetches a hub's model for itself.
    """

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.name = f"lexitree-{uuid.uuid4().hex}"
        self._files: dict[str, bytes] = {}
        self._arguments = dict(arguments)
        # For each argument that names files, the name of its copy, or of each copy.
        self._packed: dict[str, str | list[str]] = {}
        for key, value in arguments.items():
            if ARGUMENTS[key].path and isinstance(value, tuple | list):
                self._packed[key] = [self._pack(f"{key}{number}", Path(path)) for number, path in enumerate(value)]
            elif ARGUMENTS[key].path and value != DEFAULT_MODEL and not str(value).startswith(HUB_PREFIX):
                self._packed[key] = self._pack(key, Path(value))
        if "grammar" in arguments:
            for name, path in imported_files(arguments["grammar"]).items():
                self._pack(name, path)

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
                paths = {
                    key: Path(folder, names) if isinstance(names, str) else [Path(folder, name) for name in names]
                    for key, names in self._packed.items()
                }
                self._recognizer = Recognizer(**self._arguments | paths)
            return self._recognizer


def _recordings(job: Job) -> list[Recording]:
    return list(dict.fromkeys(utterance.audio for utterance in [*job.utterances.values(), *job.adapt_on]))


def _is_part(recording: Recording) -> bool:
    return bool(recording.start) or recording.end is not None


def _pieces(recording: Recording) -> Iterator[bytes]:
    """A whole file as it is. A part goes as a WAV of its samples, or each part would take the whole file along."""
    if _is_part(recording):
        with open_audio(recording) as audio:
            yield float_wav_header(audio.rate)
            yield from (block.astype("<f4").tobytes() for block in audio.blocks if len(block))
    else:
        with open(recording.path, "rb") as file:
            _require_sendable(os.fstat(file.fileno()).st_size)
            yield from iter(lambda: file.read(_PIECE_BYTES), b"")


def _require_sendable(size: int) -> None:
    problem = f"larger than the limit of {MAX_FILE_BYTES >> 30} GiB for a cluster; decode it here, or list its parts"
    require(size <= MAX_FILE_BYTES, problem)


@naming_flags()
def _remote_job(
    plugin: str, settings: BatchSettings, job: Job, audio: list[list[bytes]], errors: Mapping[int, str]
) -> list[Result]:
    """`audio` has the pieces of each of the job's recordings, and `errors` why some could not be read."""
    recognizer = distributed.get_worker().plugins[plugin].recognizer()
    with tempfile.TemporaryDirectory() as folder:
        originals, copies = _recordings(job), {}
        for number, (original, pieces) in enumerate(zip(originals, audio, strict=True)):
            path = os.path.join(folder, f"{number}{Path(original.path).suffix[:8]}")
            if number not in errors:
                with open(path, "wb") as file:
                    file.writelines(pieces)
            copies[original] = Recording(path) if _is_part(original) else dataclasses.replace(original, path=path)

        def moved(utterance: Utterance) -> Utterance:
            return dataclasses.replace(utterance, audio=copies[utterance.audio])

        local = Job({place: moved(u) for place, u in job.utterances.items()}, list(map(moved, job.adapt_on)))
        results = []
        for result in run_job(recognizer, settings, local):
            original = job.utterances[result.place].audio
            error = errors.get(originals.index(original)) or result.error.replace(str(copies[original]), str(original))
            results.append(dataclasses.replace(result, error=error))
    return results


class _Dispatcher:
    def __init__(self, client: Any, plugin: str, settings: BatchSettings) -> None:
        self._client, self._plugin, self._settings = client, plugin, settings
        self._sizes = deque[int]()

    def results(self, jobs: Sequence[Job]) -> Iterator[Result]:
        def submit(job: Job) -> Any:
            future, size = self._submit(job)
            self._sizes.append(size)
            return future

        for job, future in submit_in_order(submit, jobs, self._is_too_many):
            yield from self._collect(job, future)
            self._sizes.popleft()

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _is_too_many(self, count: int) -> bool:
        threads = self._threads()
        return count > _JOBS_AHEAD * threads or (count > threads and sum(self._sizes) > _BYTES_AHEAD)

    def _wait_for_workers(self) -> None:
        if not self._threads():
            message = "%s: the cluster has no workers; waiting for one. Start some with 'dask worker %s'"
            log.warning(message, *[self._client.scheduler.address] * 2)
            # A cluster that grows on demand starts a worker only for a task.
            self._client.submit(int, pure=False).result()

    def _submit(self, job: Job) -> tuple[Any, int]:
        audio, errors, total = [], {}, 0
        for number, recording in enumerate(_recordings(job)):
            pieces, size = list[Any](), 0
            try:
                with blaming(recording):
                    for piece in _pieces(recording):
                        _require_sendable(size := size + len(piece))
                        pieces.append(piece if total + size <= _BYTES_IN_TASK else self._scatter(piece))
            except LexitreeError as error:
                pieces, errors[number] = [], str(error)
            audio.append(pieces)
            total += size
        return self._client.submit(_remote_job, self._plugin, self._settings, job, audio, errors, pure=False), total

    def _scatter(self, piece: bytes) -> Any:
        for _ in range(_ATTEMPTS):
            self._wait_for_workers()
            # The worker that it was meant for may have just died.
            with suppress(OSError):
                return self._client.scatter([piece], hash=False)[0]
        raise distributed.CancelledError("no worker takes the audio")

    def _collect(self, job: Job, future: Any) -> list[Result]:
        """Dask runs a lost worker's jobs again, but cannot if audio was lost with it. Those we send again."""
        for attempt in range(_ATTEMPTS):
            try:
                return self._result(self._submit(job)[0] if attempt else future)
            except distributed.KilledWorker:
                break
            except distributed.CancelledError:
                if self._client.status != "running":
                    raise
        nothing = Transcript(words=(), audio_seconds=0.0)
        return [
            Result(place, nothing, f"{u.audio}: every worker that tried it died") for place, u in job.utterances.items()
        ]

    def _result(self, future: Any) -> list[Result]:
        while not future.done():
            self._wait_for_workers()
            with suppress(TimeoutError):
                return future.result(_POLL_SECONDS)
        return future.result()


def run_on_cluster(
    address: str, arguments: Mapping[str, Any], settings: BatchSettings, jobs: Sequence[Job]
) -> Iterator[Result]:
    """`arguments` are those of `Recognizer`."""
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise LexitreeError(f"{address}: no Dask scheduler answers there; start one with 'dask scheduler'") from None
    models = _Models(arguments)
    with client:
        try:
            client.register_plugin(models)
            yield from _Dispatcher(client, models.name, settings).results(jobs)
        except (OSError, ImportError, distributed.CancelledError) as error:
            raise LexitreeError(f"{address}: the cluster failed ({error}); go on with --resume") from None
        except Exception:
            # A client that has lost its scheduler for good fails in whatever it is asked next.
            if client.status == "running" and client.scheduler is not None:
                raise
            raise LexitreeError(f"{address}: the scheduler has gone away; go on with --resume") from None
        finally:
            with suppress(Exception):
                client.unregister_worker_plugin(models.name)
