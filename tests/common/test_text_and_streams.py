"""Text in any encoding, input with no end, and output that cannot be replaced."""

import gzip
import io
import os
import sys

import numpy as np
import pytest
from lexitree.common import cache, files
from lexitree.common.errors import LexitreeError
from lexitree.common.files import atomic_text, decode_text, read_text


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "café"),
        ("cp1252", "mètres M AI T R\nœuf EU F\nÉté “déjà” à 5 € – größer, ¿señor?\n"),
        ("cp1251", "Сегодня утром погода будет намного лучше, чем вчера вечером.\n"),
        ("cp1250", "Jutro rano pogoda będzie dużo lepsza niż wczoraj, więc pójdę na długą przechadzkę.\n"),
        ("cp932", "明日の朝は天気がずっと良くなるでしょう。電気をつけてください。\n"),
    ],
)
def test_code_pages_are_guessed_with_a_warning(encoding, text, caplog):
    assert decode_text(text.encode(encoding), "t") == text
    assert "t: not UTF-8" in caplog.text


def test_a_stray_byte_does_not_spoil_the_rest(caplog):
    assert decode_text("déjà été ".encode() + b"caf\xe9", "t") == "déjà été café"
    assert "1 byte(s)" in caplog.text


def test_what_cannot_be_seen_is_dropped_unless_it_is_spelling():
    assert (
        decode_text("wea\xadther \u200bﬁ\u200cne o\ufeffﬃce\u200e e\u2060\u0301".encode(), "t")
        == "weather fine office é"
    )
    assert decode_text("می\u200cروم".encode(), "t") == "می\u200cروم"


def test_input_with_no_end_is_refused(cli, tmp_path):
    assert cli("lm", "build", "/dev/zero", "-o", tmp_path / "o").failed_with("/dev/zero", "limit of 128 MiB")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limits_on_lines_and_files(pack, tmp_path, monkeypatch):
    for name, value in {"MAX_LINE_BYTES": 1000, "MAX_FILE_BYTES": 9000, "_PIECE_BYTES": 64}.items():
        monkeypatch.setattr(files, name, value)
    (tmp_path / "t").write_bytes(pack(b"word\n" * 1000))
    assert read_text(tmp_path / "t") == "word\n" * 1000
    for content, message in ((b"word " * 1000, "a line is longer"), (b"word\n" * 2000, "larger than the limit")):
        (tmp_path / "t").write_bytes(pack(content))
        with pytest.raises(LexitreeError, match=message):
            read_text(tmp_path / "t")


def test_standard_streams_need_no_device_files(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"go on\n")))
    run = cli("lm", "build", "-", "-o", "-")
    assert run.out.startswith("\\data\\") and "go on" in run.out


def test_a_descriptor_that_appends_keeps_what_it_held(tmp_path):
    (tmp_path / "log").write_text("old\n")
    with open(tmp_path / "log", "a") as log:
        (tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        for name in (f"/dev/fd/{log.fileno()}", tmp_path / "link"):
            with atomic_text(name) as file:
                file.write("new\n")
    assert (tmp_path / "log").read_text() == "old\nnew\nnew\n"


def test_a_replaced_file_stays_private_and_a_busy_one_is_waited_for(tmp_path, monkeypatch):
    (tmp_path / "out").touch(0o600)
    replace, refusals = os.replace, [PermissionError()] * 2

    def as_on_windows(*names):
        if refusals:
            raise refusals.pop()
        replace(*names)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with atomic_text(tmp_path / "out") as file:
        file.write("new")
    assert ((tmp_path / "out").read_text(), (tmp_path / "out").stat().st_mode & 0o777) == ("new", 0o600)


def test_an_entry_that_another_process_holds_is_no_fault(tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setenv("LEXITREE_CACHE", str(tmp_path))
    cache.store("key", {"a": np.ones(2)})
    monkeypatch.setattr(files, "_replace", refuse)
    cache.store("key", {"a": np.ones(2)})
    assert (caplog.text, len(os.listdir(tmp_path))) == ("", 1)
