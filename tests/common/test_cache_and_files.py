import os
import subprocess
import sys

import numpy as np
import pytest
from lexitree.common import cache
from lexitree.common.errors import LexitreeError
from lexitree.common.files import atomic_text

KERNEL = """
from lexitree.common.kernels.decorators import kernel
from .helper import step
@kernel
def run(values):
    return step(values)
"""
HELPER = (
    "from lexitree.common.kernels.decorators import inline\n@inline\ndef step(values):\n    return values[0] + {}\n"
)
PROGRAM = """
import logging, numpy
logging.basicConfig(level="INFO")
from tiny.main import run
print(run(numpy.ones(1, int)), "NRT_incref" in "".join(o.library.get_llvm_str() for o in run.overloads.values()))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LEXITREE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_kernels_are_cached_and_follow_their_helpers(folder, tmp_path, shell):
    (tmp_path / "tiny").mkdir()
    (tmp_path / "tiny/main.py").write_text(KERNEL)
    (tmp_path / "tiny/helper.py").write_text(HELPER.format(1))
    command = [sys.executable, "-B", "-c", PROGRAM]

    def outcome():
        run = shell(command, cwd=tmp_path)
        return run.out.strip(), "compiling" in run.err

    firsts = [
        subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) for _ in range(2)
    ]
    assert [process.communicate()[0] for process in firsts] == [b"2 False\n"] * 2
    assert outcome() == ("2 False", False)
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:900] + b"\1" * 8 + entry.read_bytes()[908:])
    assert outcome() == ("2 False", True)
    (tmp_path / "tiny/helper.py").write_text(HELPER.format(5))
    assert outcome() == ("6 False", True)
    assert sorted(os.listdir(tmp_path / "tiny")) == ["helper.py", "main.py"]


def test_arrays_are_cached_by_content_and_rebuilt_if_damaged(folder):
    builds = []

    def build():
        builds.append(1)
        return {"a": np.arange(999), "none": np.zeros((0, 3))}

    for damage in (None, None, lambda data: data[:-64], lambda data: b"", lambda data: data[:500] + b"x" + data[501:]):
        for entry in folder.glob("*") if damage else ():
            entry.write_bytes(damage(entry.read_bytes()))
        assert cache.cached(build, [b"input"])["a"].tolist() == list(range(999))
    cache.cached(build, [b"other"])
    assert len(builds) == 5


def test_an_installed_file_is_hashed_again_only_when_it_changes(folder, tmp_path, monkeypatch):
    path, reads, hash_file = tmp_path / "model", [], cache.file_digest
    monkeypatch.setattr(cache, "file_digest", lambda file: reads.append(file) or hash_file(file))
    for age, content in enumerate((b"one", b"two")):
        path.write_bytes(content)
        os.utime(path, (age, age))
        assert [cache.installed_digest(path) for _ in range(2)] == [hash_file(path)] * 2
    assert len(reads) == 2


def test_an_unwritable_cache_only_warns(folder, caplog):
    folder.write_text("a file where the folder should be")
    assert cache.cached(lambda: {"a": np.ones(2)}, [])["a"].sum() == 2
    assert "LEXITREE_CACHE" in caplog.text


def refuse(*_):
    raise PermissionError


def test_others_can_open_entries_but_never_write_or_list(folder):
    usual = os.umask(0)
    try:
        cache.store("key", {"a": np.ones(2)})
    finally:
        os.umask(usual)
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o711, 0o644]


def test_a_read_only_cache_warns_only_of_slow_work(folder, tmp_path, monkeypatch, caplog):
    folder.mkdir()
    (tmp_path / "copied").write_bytes(b"model")
    monkeypatch.setattr(cache, "atomic_write", refuse)
    assert cache.installed_digest(tmp_path / "copied") == cache.file_digest(tmp_path / "copied")
    cache.store("first", {"a": np.ones(2)}, seconds=1.5)
    assert not caplog.text
    cache.store("second", {"a": np.ones(2)}, seconds=1.5)
    cache.store("third", {"a": np.ones(2)})
    assert caplog.text.count("lexitree warm-up") == 1


def test_an_unreadable_cache_is_not_blamed_on_writing(folder, monkeypatch, caplog):
    monkeypatch.setattr(cache, "atomic_write", refuse)
    monkeypatch.setattr(cache, "open", refuse, raising=False)
    cache.cached(lambda: {"a": np.ones(2)}, [])
    assert "cannot read" in caplog.text and "cannot write" not in caplog.text


def test_another_users_entry_is_used_unless_anyone_could_have_put_it_there(folder, monkeypatch, caplog):
    cache.store("key", {"a": np.ones(2)})
    if os.geteuid() == 0:
        os.chown(*folder.iterdir(), 12345, -1)
    monkeypatch.setattr(os, "geteuid", lambda: 54321)
    assert cache.fetch("key") and not caplog.text
    folder.chmod(0o1777)
    assert cache.fetch("key") is None and "anyone can write" in caplog.text


def test_the_cache_drops_its_oldest_entries(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_CACHE_BYTES", 20_000)
    for age, key in enumerate("abc"):
        cache.store(key, {"a": np.zeros(1000)})
        os.utime(next(folder.glob(key + ".*")), (age, age))
    assert [cache.fetch(key) is not None for key in "abc"] == [False, True, True]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(LexitreeError, match="out: No space"), atomic_text(tmp_path / "out") as file:
        file.write("half")
        raise OSError(28, "No space left on device")
    assert (os.listdir(tmp_path), (tmp_path / "out").read_text()) == (["out"], "old")
