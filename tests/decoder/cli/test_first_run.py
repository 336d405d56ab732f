"""What a first run shows, and `--quiet`."""

import io
import logging
import sys
import time

import click
import pytest
from lexitree.common import cache, progress
from lexitree.common.errors import log
from lexitree.decoder.cli import console
from lexitree.decoder.cli.main import lexitree
from support import SENTENCE


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def display(monkeypatch, caplog):
    for name, seconds in (("_TICK_SECONDS", 0.005), ("_NOTICEABLE_SECONDS", 0.02), ("_QUIET_PROGRESS_SECONDS", 0.02)):
        monkeypatch.setattr(console, name, seconds)
    monkeypatch.setattr(progress, "preparation_watchers", [console.PreparationDisplay()])
    caplog.set_level(logging.INFO, log.name)


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def use_terminal(monkeypatch):
    terminal = Terminal()
    for name in ("stderr", "__stderr__"):
        monkeypatch.setattr(sys, name, terminal)
    return terminal


def test_a_terminal_gets_one_line_that_is_wiped(display, monkeypatch):
    terminal = use_terminal(monkeypatch)
    with progress.preparing("outer"):
        with progress.preparing("inner"):
            until(lambda: "s: inner" in terminal.getvalue())
        until(lambda: terminal.getvalue().endswith("s: outer"))
    assert "\n" not in terminal.getvalue() and terminal.getvalue().endswith(console._clear_line())


def test_a_log_gets_whole_lines(display, caplog, capsys):
    with progress.preparing("compiling"):
        until(lambda: "s: compiling" in caplog.text)
    assert "\r" not in caplog.text + capsys.readouterr().err


def test_quiet_draws_nothing(display, monkeypatch):
    terminal = use_terminal(monkeypatch)
    console.be_quiet()
    with progress.preparing("compiling"), console.progress_display() as report:
        report("stage", 1, 2)
        time.sleep(0.2)
    assert not terminal.getvalue()


def test_only_building_is_announced(monkeypatch, tmp_path):
    steps = []
    monkeypatch.setattr(progress, "preparation_watchers", [steps.append])
    monkeypatch.setenv("LEXITREE_CACHE", str(tmp_path))
    for _ in range(2):
        cache.cached(lambda: {"a": cache.pack_strings("a")}, [])
    assert steps == ["building tables", None]


def test_every_command_can_be_quiet(cli, sample, tmp_path):
    def leaves(command):
        if not isinstance(command, click.Group):
            return [command]
        return [leaf for name in command.list_commands(None) for leaf in leaves(command.get_command(None, name))]

    assert all(any("--quiet" in flag.opts for flag in command.params) for command in leaves(lexitree))
    (tmp_path / "quiet.toml").write_text("quiet = true")
    run = cli("decode", sample, "--config", tmp_path / "quiet.toml")
    assert (run.code, run.out, run.err) == (0, SENTENCE + "\n", "")
    run = cli("decode", "-q", sample, tmp_path / "missing.wav")
    assert run.code == 1 and [line.split(":")[0] for line in run.err.splitlines()] == ["error"]
