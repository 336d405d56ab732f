"""Run every example in the README and the manual, as a new user would: in a fresh clone and a new environment.

It tries the last commit, and takes about a quarter of an hour. A page's Python examples run as one program.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import note

ROOT = Path(__file__).parents[1]


def examples(page: Path, language: str) -> list[str]:
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder, "lexitree")
        subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
        environment = {name: value for name, value in os.environ.items() if not name.startswith("LEXITREE_")}
        environment["LEXITREE_CACHE"] = f"{folder}/cache"
        environment["PATH"] = f"{clone}/.venv/bin{os.pathsep}{environment['PATH']}"

        def run(page: Path, *command: str) -> None:
            note(f"{page.name}: {command[-1].splitlines()[0]}")
            if subprocess.run(command, cwd=clone, env=environment, stdin=subprocess.DEVNULL).returncode:
                sys.exit(f"{page.name}: this example failed:\n{command[-1]}")

        for page in [clone / "README.md", *sorted(clone.glob("docs/*.md"))]:
            for script in examples(page, "sh"):
                run(page, "bash", "-e", "-o", "pipefail", "-c", script)
            if programs := examples(page, "python"):
                run(page, "python", "-c", "\n".join(programs))
            for config in examples(page, "toml"):
                Path(clone, "example.toml").write_text(config)
                run(page, "decode", "docs/sample.wav", "--config", "example.toml")


if __name__ == "__main__":
    main()
