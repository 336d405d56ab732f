"""The entry points, and what every command shares: messages, exit codes, one thread for BLAS."""

import functools
import importlib
import logging
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

import click

from ...common.errors import ConfigError, LexitreeError, log
from ...common.progress import preparation_watchers
from ..wording import naming_flags
from .console import PreparationDisplay, StderrHandler, be_quiet
from .garbage import collect_seldom

_FAILED, _USAGE, _INTERRUPTED = 1, 2, 130
# Each command, and the module that defines it.
_COMMANDS = {"export": "train", "warm-up": "warm_up"} | {
    name: name
    for name in ("decode", "align", "compare", "compress", "info", "lm", "pronounce", "score", "serve", "train")
}


class _LazyGroup(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        # For an unknown name, click suggests one of those that it has.
        for name in [cmd_name] if cmd_name in _COMMANDS else _COMMANDS:
            self.commands.setdefault(name, _command(name))
        return self.commands.get(cmd_name)


@click.group(cls=_LazyGroup)
@click.version_option(package_name="lexitree")
def lexitree() -> None:
    """Offline speech recognition with CMU Sphinx models."""


@functools.cache
def _command(name: str) -> click.Command:
    command = getattr(importlib.import_module(f".{_COMMANDS[name]}", __package__), name.replace("-", "_"))
    _add_quiet_flag(command)
    return command


def _add_quiet_flag(command: click.Command) -> None:
    if isinstance(command, click.Group):
        for member in command.commands.values():
            _add_quiet_flag(member)
        return
    flag = click.option(
        "--quiet",
        "-q",
        is_flag=True,
        expose_value=False,
        callback=lambda _, __, is_given: be_quiet() if is_given else None,
        help="No progress and no summary: only warnings and errors on stderr.",
    )
    flag(command)


def run(command: click.Command, arguments: list[str] | None = None) -> int:
    """Run a command and return its exit code. Bad input gives one line, never a traceback."""
    try:
        with naming_flags():
            code = command.main(arguments, standalone_mode=False, help_option_names=["-h", "--help"])
        sys.stdout.flush()
        return code or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return _USAGE
    except click.ClickException as error:
        log.error("%s", error.format_message())
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        log.error("interrupted")
        return _INTERRUPTED
    except LexitreeError as error:
        log.error("%s", error)
        return _USAGE if isinstance(error, ConfigError) else _FAILED
    except BrokenPipeError:
        pass
    except OSError as error:
        log.error("%s: %s", error.filename or "output", error.strerror or error)
    except MemoryError:
        log.error("out of memory; use narrower beams, fewer --jobs or a smaller model")
    return _FAILED


class _Terminated(BaseException):
    pass


def _unwind(number: int, _: object) -> NoReturn:
    """Ending by an exception removes half-written files."""
    signal.signal(number, signal.SIG_DFL)
    raise _Terminated(number)


def _start(command: click.Command) -> NoReturn:
    # --jobs is the only parallelism. BLAS reads these when numpy is imported, which is after this.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    collect_seldom()
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115 (it stands in for a closed stream)
    sys.stdout.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    log.addHandler(StderrHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    preparation_watchers.append(PreparationDisplay())
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _unwind)
    try:
        code = run(command)
    except _Terminated as signalled:
        code = 128 + signalled.args[0]
    with suppress(OSError):
        sys.stderr.flush()
    # All output is closed by now. Tearing down numba's objects would take longer than decoding a sentence.
    os._exit(code)


def main() -> NoReturn:
    _start(lexitree)


def decode_main() -> NoReturn:
    _start(_command("decode"))
