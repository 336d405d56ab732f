"""Run the kernel tests and one decode on an emulated 64-bit ARM processor.

    python scripts/try_aarch64.py FOLDER [PYTEST-ARGUMENT...]

It needs a Debian whose Python is of the same version as this one, and no root. The first run fills FOLDER with
qemu-user, Debian's arm64 Python and PyPI's aarch64 wheels. Emulation checks results, and says nothing of speed.
"""

import argparse
import importlib.metadata
import os
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).resolve().parents[1]
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
TEST_PACKAGES = ["hypothesis", "pytest", "scipy"]
# qemu shows its guest the host's /proc/cpuinfo, so numba has to be told the processor.
# The first, as Apple's and the Raspberry Pi 5's, has dot products; the second, the Raspberry Pi 4's, has none.
NEWER, OLDER = "neoverse-n1", "cortex-a72"
PRODUCTS = ["tests/models/network/test_layers.py", "-k", "products or saturate or neighbours"]
# Compiling is ten times slower here, so these reach each kind of kernel once. None may start a process.
KERNELS = [
    *("tests/common/kernels", "tests/models/network/test_layers.py", "tests/models/scorers", "-k"),
    "(test_shuffles or test_layers or vector_functions or test_baseline_with or (test_integer and tied--23)"
    " or (expanded_model and tied-23) or shuffles_and_loads) and not other",
]
SAMPLE, SENTENCE = "docs/sample.wav", "the weather will be much better in the morning"


def unpack(packages: list[Path], root: Path) -> None:
    for package in packages:
        subprocess.run(["dpkg-deb", "--extract", package, root], check=True)


def fetch_system(folder: Path) -> None:
    """The emulator and an arm64 Python. apt keeps its state in the folder, and installs nothing."""
    state = folder / "apt"
    for name in ("lists/partial", "archives/partial"):
        (state / name).mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    host = subprocess.run(["dpkg", "--print-architecture"], check=True, capture_output=True, text=True).stdout.strip()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": f"arm64,{host}",
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "download", f"qemu-user-static:{host}"], check=True, cwd=state)
    wanted = [f"python{PYTHON}", "libstdc++6"]
    subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", *wanted], check=True)
    unpack(list(state.glob("*.deb")), folder / "qemu")
    unpack(list(state.glob("archives/*.deb")), folder / "root")


def fetch_wheels(folder: Path) -> None:
    needed = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]
    same = [f"{name}=={importlib.metadata.version(name)}" for name in ("numba", "numpy")]
    platforms = [f"--platform=manylinux{tag}_aarch64" for tag in ("2014", *(f"_2_{minor}" for minor in range(17, 37)))]
    # num2words asks for a package that has no wheel, and only its own command uses that.
    without_dependencies = [name for name in needed if name.startswith("num2words")]
    rest = [name for name in needed if name not in without_dependencies]
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-compile", "--only-binary=:all:", *platforms]
    for arguments in ([*rest, *same, *TEST_PACKAGES], ["--no-deps", *without_dependencies]):
        subprocess.run([*pip, "--upgrade", "--target", folder / "site", *arguments], check=True)


def emulated(folder: Path, cpu: str, *arguments: str, **options: Any) -> subprocess.CompletedProcess[str]:
    root, qemu = folder / "root", folder / "qemu/usr/bin/qemu-aarch64-static"
    link = folder / "source/lexitree"
    link.parent.mkdir(exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(PROJECT)
    settings = {
        "NUMBA_CPU_NAME": cpu,
        "NUMBA_CPU_FEATURES": "",
        "PYTHONHOME": str(root / "usr"),
        "PYTHONPATH": f"{link.parent}:{folder / 'site'}",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
    }
    command: list[str | Path] = [qemu, "-L", root, "-cpu", cpu, root / f"usr/bin/python{PYTHON}", *arguments]
    return subprocess.run(command, env=os.environ | settings, cwd=PROJECT, check=False, text=True, **options)


def tests_pass(folder: Path, cpu: str, tests: list[str]) -> bool:
    return emulated(folder, cpu, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests).returncode == 0


def prints(folder: Path, cpu: str, expected: str, code: str, *arguments: str) -> bool:
    printed = emulated(folder, cpu, "-c", code, *arguments, stdout=subprocess.PIPE).stdout.strip()
    print(f"{cpu}: {printed}", flush=True)
    return printed == expected


def all_checks(folder: Path) -> list[bool]:
    path = "from lexitree.common.kernels import shuffles, tiles; print(tiles.PATH_NAME, shuffles.PATH_NAME)"
    decode = "from lexitree.decoder.cli.main import decode_main; decode_main()"
    return [
        prints(folder, NEWER, "neon-dot neon", path),
        tests_pass(folder, NEWER, KERNELS),
        prints(folder, OLDER, "neon neon", path),
        tests_pass(folder, OLDER, PRODUCTS),
        prints(folder, NEWER, SENTENCE, decode, SAMPLE),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("tests", nargs=argparse.REMAINDER, help="pytest's arguments, in place of the usual checks")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    for step in (fetch_system, fetch_wheels):
        if not (done := folder / f"{step.__name__}.done").exists():
            step(folder)
            done.touch()
    passed = [tests_pass(folder, NEWER, arguments.tests)] if arguments.tests else all_checks(folder)
    print(f"{sum(passed)} of {len(passed)} checks passed")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
