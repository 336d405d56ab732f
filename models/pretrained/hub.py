"""Files from the Hugging Face hub. This is the only module that reaches the network."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...common.errors import LexitreeError
from ...common.progress import Progress

_MEGABYTE = 1_000_000


class HubFiles:
    """Finds a repository's files in the hub's cache, or else downloads them. All come from one commit."""

    def __init__(self, repository: str, progress: Progress) -> None:
        try:
            import huggingface_hub
        except ImportError:
            raise LexitreeError("downloading a model needs an extra; run: pip install 'lexitree[pretrained]'") from None
        self._hub, self._repository, self._progress = huggingface_hub, repository, progress
        self._commit: str | None = None
        self._has_answered = False

    def __call__(self, name: str) -> Path | None:
        with _explaining_failures():
            found = self._hub.try_to_load_from_cache(self._repository, name, revision=self._commit)
            if found is None:
                found = self._download(name)
        # The cache also remembers which files do not exist.
        if not isinstance(found, str):
            return None
        self._commit = Path(found).parent.name
        return Path(found)

    def _download(self, name: str) -> str | None:
        from huggingface_hub.errors import RemoteEntryNotFoundError

        if not self._has_answered:
            # A download retries for half a minute, which is wasted on a machine with no network.
            with suppress(RemoteEntryNotFoundError):
                self._hub.get_hf_file_metadata(self._hub.hf_hub_url(self._repository, name, revision=self._commit))
            self._has_answered = True
        bar = _reporter(f"downloading {name}, MB", self._progress)
        with suppress(RemoteEntryNotFoundError):
            return str(self._hub.hf_hub_download(self._repository, name, revision=self._commit, tqdm_class=bar))
        return None


def _reporter(stage: str, progress: Progress) -> Any:
    """A class of progress bar that draws nothing, and tells `progress` of large files."""
    from tqdm import tqdm

    class Reporter(tqdm):
        def __init__(self, *_: Any, total: int | None = None, initial: int = 0, **__: Any) -> None:
            super().__init__(total=total, initial=initial, disable=True)

        def update(self, count: Any = 1) -> None:
            self.n += count
            if (self.total or 0) >= _MEGABYTE:
                progress(stage, int(self.n // _MEGABYTE), int(self.total // _MEGABYTE))

    return Reporter


@contextmanager
def _explaining_failures() -> Iterator[None]:
    # The client would log each retry.
    logger = logging.getLogger("huggingface_hub")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    # The client's errors come from several libraries, which change with its version.
    except Exception as error:
        raise LexitreeError(_explanation(error)) from None
    finally:
        logger.setLevel(level)


def _explanation(error: BaseException) -> str:
    from huggingface_hub import constants, errors

    if isinstance(error, errors.LocalEntryNotFoundError) and error.__cause__:
        error = error.__cause__
    status = getattr(getattr(error, "response", None), "status_code", None)
    if isinstance(error, errors.HFValidationError):
        return "not a valid name; write hf:OWNER/NAME"
    if isinstance(error, errors.GatedRepoError):
        return "this model is gated; accept its terms on its page, and set HF_TOKEN"
    if isinstance(error, errors.RepositoryNotFoundError) or status in (401, 404):
        return "the hub has no such model; check the name, or set HF_TOKEN if it is private"
    if isinstance(error, errors.OfflineModeIsEnabled):
        return (
            "not downloaded yet, and HF_HUB_OFFLINE is set; unset it for one run, or name a folder that holds the model"
        )
    if status is not None:
        return f"the hub answered with error {status}; try again later"
    if isinstance(error, OSError) and error.strerror and not isinstance(error, ConnectionError | TimeoutError):
        return f"cannot store the download in {constants.HF_HUB_CACHE}: {error.strerror}; set HF_HOME to another folder"
    if "Connect" in type(error).__name__ or "Proxy" in type(error).__name__:
        return "cannot reach the hub; connect to the network for one run, or name a folder that holds the model"
    return f"the download was cut short ({type(error).__name__}); check the connection and run again"
