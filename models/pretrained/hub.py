"""Files from the Hugging Face hub. This is the only module that reaches the network."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from ...common import cache
from ...common.errors import LexitreeError, require
from ...common.progress import Progress

_MEGABYTE = 1_000_000
_NAME = re.compile(r"([\w.-]+/[\w.-]+)(?:@([\w-][\w.+-]*(?:/[\w-][\w.+-]*)*))?", re.ASCII)
_BAD_NAME = "not a valid name; write hf:OWNER/NAME, or hf:OWNER/NAME@REVISION"
_WEIGHTS, _PICKLE = ("model.safetensors", "model.safetensors.index.json"), "pytorch_model.bin"
# A model that was downloaded without these is used as it is, when the hub cannot be asked for them.
_OPTIONAL = re.compile(r"\w+_config\.json|added_tokens\.json|special_tokens_map\.json|normalizer\.json")
# The hub's own converter offers safetensors in a pull request. Anyone else's could hold any weights.
_CONVERTER, _CONVERSION_TITLE = "SFconvertbot", "Adding `safetensors` variant of this model"


class HubFiles:
    """Finds the files of `OWNER/NAME[@REVISION]` in the hub's cache, or else downloads them.

    All come from one commit, except weights that the hub has converted from that commit's pickles.
    """

    def __init__(self, name: str, progress: Progress) -> None:
        if not (parts := _NAME.fullmatch(name)):
            raise LexitreeError(_BAD_NAME)
        try:
            import huggingface_hub
        except ImportError:
            raise LexitreeError("downloading a model needs an extra; run: pip install 'lexitree[pretrained]'") from None
        self._hub, self._progress = huggingface_hub, progress
        # The revision becomes a commit once a file has been found.
        self._repository, self._revision = parts[1], parts[2] or "main"
        self._weights_revision: str | None = None
        self._has_answered = False
        with _explaining_failures():
            self._is_downloaded = self._adopt_cached_commit()

    def __call__(self, name: str) -> Path | None:
        with _explaining_failures():
            found = self._find_weights(name) if ".safetensors" in name else self._find_description(name)
        return Path(found) if found else None

    def _cached(self, name: str, revision: str) -> str | None:
        found = self._hub.try_to_load_from_cache(self._repository, name, revision=revision)
        return found if isinstance(found, str) else None

    def _adopt_cached_commit(self) -> bool:
        """Only a commit with weights is kept to. For any other the hub is asked again, as it may have them by now."""
        if not (config := self._cached("config.json", self._revision)):
            return False
        commit = Path(config).parent.name
        converted = cache.fetch(self._conversion_key(commit))
        for revision in [commit] + ([converted["revision"].tobytes().decode()] if converted else []):
            if any(self._cached(name, revision) for name in _WEIGHTS):
                self._revision, self._weights_revision = commit, revision
                return True
        return False

    def _conversion_key(self, commit: str) -> str:
        return cache.digest("converted weights", self._repository, commit)

    def _find_description(self, name: str) -> str | None:
        if self._is_downloaded:
            # The cache also remembers which files do not exist.
            known = self._hub.try_to_load_from_cache(self._repository, name, revision=self._revision)
            if known is not None:
                return known if isinstance(known, str) else None
        try:
            found = self._download(name, self._revision)
        except Exception as error:
            if self._is_downloaded and _OPTIONAL.fullmatch(name) and _is_out_of_reach(error):
                return None
            raise
        self._revision = Path(found).parent.name if found else self._revision
        return found

    def _find_weights(self, name: str) -> str | None:
        if self._weights_revision is None:
            has_own = any(self._content_tag(weights, self._revision) for weights in _WEIGHTS)
            self._weights_revision = self._revision if has_own else self._conversion() or self._revision
        found = self._cached(name, self._weights_revision)
        if found or (self._is_downloaded and name in _WEIGHTS):
            return found
        return self._download(name, self._weights_revision)

    def _conversion(self) -> str | None:
        """The converter's open pull request, if it was made from this commit's weights."""
        from huggingface_hub.errors import HfHubHTTPError

        api = self._hub.HfApi()
        try:
            offers = list(api.get_repo_discussions(self._repository, author=_CONVERTER, discussion_status="open"))
        except HfHubHTTPError as error:
            # A mirror may serve nothing but files.
            if _status(error) in (401, 403, 404):
                return None
            raise
        for offer in offers:
            if (offer.author, offer.title, offer.status) != (_CONVERTER, _CONVERSION_TITLE, "open"):
                continue
            if (revision := offer.git_reference) and self._is_made_from_this_commit(revision):
                cache.store(
                    self._conversion_key(self._revision), {"revision": np.frombuffer(revision.encode(), np.uint8)}
                )
                return revision
        return None

    def _is_made_from_this_commit(self, revision: str) -> bool:
        # A commit that changed only the model's card leaves a conversion good.
        if (pickle := self._content_tag(_PICKLE, self._revision)) and pickle == self._content_tag(_PICKLE, revision):
            return True
        history = self._hub.HfApi().list_repo_commits(self._repository, revision=revision)
        return [commit.commit_id for commit in history[1:2]] == [self._revision]

    def _content_tag(self, name: str, revision: str) -> str | None:
        """What the hub calls a file's content; None if there is no such file."""
        from huggingface_hub import constants, errors

        address = urlsplit(constants.ENDPOINT)
        is_address = address.scheme in ("http", "https") and address.hostname
        require(
            is_address, f"HF_ENDPOINT is '{constants.ENDPOINT}', which is no URL; unset it, or begin it with https://"
        )
        with suppress(errors.RemoteEntryNotFoundError):
            return self._hub.get_hf_file_metadata(self._hub.hf_hub_url(self._repository, name, revision=revision)).etag
        return None

    def _download(self, name: str, revision: str) -> str | None:
        from huggingface_hub.errors import RemoteEntryNotFoundError

        if not self._has_answered:
            # A download retries for half a minute, which is wasted on a machine with no network.
            self._content_tag(name, revision)
            self._has_answered = True
        bar = _reporter(f"downloading {name}, MB", self._progress)
        with suppress(RemoteEntryNotFoundError):
            return str(self._hub.hf_hub_download(self._repository, name, revision=revision, tqdm_class=bar))
        return None


def _reporter(stage: str, progress: Progress) -> Any:
    """A class of progress bar that draws nothing, and tells `progress` of a large file.

    Xet makes one bar for bytes received and one for bytes written. The count is that of whichever is ahead.
    """
    from tqdm import tqdm

    lock, size, furthest = threading.Lock(), 0, 0

    class Reporter(tqdm):
        # Or tqdm would leave a thread running, beside which workers could not be forked.
        monitor_interval = 0

        def __init__(self, *_: Any, total: int | None = None, initial: int = 0, **__: Any) -> None:
            nonlocal size
            super().__init__(total=total, initial=initial, disable=True)
            size = size or total or 0

        def update(self, count: Any = 1) -> None:
            nonlocal furthest
            with lock:
                self.n += count
                furthest = min(max(furthest, self.n), size)
                if size >= _MEGABYTE:
                    progress(stage, int(furthest // _MEGABYTE), int(size // _MEGABYTE))

    return Reporter


@contextmanager
def _explaining_failures() -> Iterator[None]:
    # The client would log each retry.
    logger = logging.getLogger("huggingface_hub")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    except LexitreeError:
        raise
    # The client's errors come from several libraries, which change with its version.
    except Exception as error:
        raise LexitreeError(_explanation(error)) from None
    finally:
        logger.setLevel(level)


def _status(error: BaseException) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def _is_network_fault(error: BaseException) -> bool:
    is_transport = any(kind.__name__ == "TransportError" for kind in type(error).__mro__)
    # The client's check of the size, and Xet's own client, raise plain errors.
    is_described = re.search("Consistency check failed|CAS service error|[Rr]eqwest|Network error", str(error))
    return is_transport or isinstance(error, ConnectionError | TimeoutError) or bool(is_described)


def _is_out_of_reach(error: BaseException) -> bool:
    from huggingface_hub import errors

    is_offline = isinstance(error, errors.OfflineModeIsEnabled | errors.LocalEntryNotFoundError)
    return is_offline or _is_network_fault(error) or (_status(error) or 0) >= 500


def _explanation(error: BaseException) -> str:
    from huggingface_hub import __version__, constants, errors

    if isinstance(error, errors.LocalEntryNotFoundError) and error.__cause__:
        error = error.__cause__
    status, kind = _status(error), type(error).__name__
    if isinstance(error, errors.HFValidationError):
        return _BAD_NAME
    if isinstance(error, errors.GatedRepoError):
        return "this model is gated; accept its terms on its page, and set HF_TOKEN"
    if isinstance(error, errors.RevisionNotFoundError):
        return "the model has no such revision; after the @, write a branch, a tag, a commit or refs/pr/N"
    if isinstance(error, errors.RepositoryNotFoundError) or status in (401, 404):
        return "the hub has no such model; check the name, or set HF_TOKEN if it is private"
    if isinstance(error, errors.OfflineModeIsEnabled):
        return (
            "not downloaded yet, and HF_HUB_OFFLINE is set; unset it for one run, or name a folder that holds the model"
        )
    if status is not None:
        return f"the hub answered with error {status}; try again later"
    if isinstance(error, OSError) and error.strerror and not _is_network_fault(error):
        return f"cannot store the download in {constants.HF_HUB_CACHE}: {error.strerror}; set HF_HOME to another folder"
    if "Connect" in kind or "Proxy" in kind:
        return "cannot reach the hub; connect to the network for one run, or name a folder that holds the model"
    if _is_network_fault(error):
        return f"the download was cut short ({kind}); check the connection and run again"
    detail = " ".join(str(error).split())[:200]
    return f"huggingface_hub {__version__} failed ({kind}: {detail}); check HF_ENDPOINT and any proxy, or upgrade it"
