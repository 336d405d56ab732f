"""The import directions of `docs/architecture.md`, and the public surface."""

import ast
import graphlib
import importlib
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BELOW_DECODER = ["common", "frontend", "lm", "models"]
STREAMING = [*BELOW_DECODER, *(f"decoder.{name}" for name in ("search", "lattice", "acoustics", "streaming"))]
STREAMING += ["decoder.engine", "decoder.presets", "decoder.results", "decoder.output", "decoder.stages"]
LOADING = [f"decoder.{name}" for name in ("config", "checks", "loading", "vocabulary", "wording")]
MAY_IMPORT = {
    "common": ["common"],
    "frontend/audio": ["common", "frontend.audio"],
    "frontend/features": ["common", "frontend.features"],
    "frontend/voice": ["common", "frontend.features", "frontend.voice"],
    "lm": ["common", "lm"],
    "models": ["common", "models", "frontend.features.settings", "frontend.features.whisper_mels"],
    # The search knows no scorer and no language-model format.
    "decoder/search": [
        "common",
        "decoder.search",
        "models.phones",
        "lm.word_graph",
        "lm.words.dictionary.MAX_PHONES_PER_WORD",
    ],
    "decoder/lattice": ["common", "lm", "frontend.features.settings", "decoder.search", "decoder.lattice"],
    "decoder/acoustics": [*BELOW_DECODER, "decoder.search", "decoder.lattice", "decoder.acoustics", "decoder.presets"],
    "decoder/streaming": STREAMING,
    "decoder/second_pass": [*STREAMING, "decoder.second_pass"],
    "decoder/alignment": [*STREAMING, *LOADING, "decoder.alignment"],
    "decoder/stages": [
        *BELOW_DECODER,
        "decoder.stages",
        "decoder.results",
        "decoder.output",
        "decoder.streaming.options",
    ],
    "decoder/transcribers": [*STREAMING, *LOADING]
    + [
        f"decoder.{name}"
        for name in ("transcribers", "language", "dictation", "alignment", "second_pass", "training.adaptation")
    ],
    "decoder/training": [*STREAMING, "decoder.alignment", "decoder.training", "decoder.evaluation"],
}
DATA_FILES = [*(ROOT / "decoder/server/page").iterdir(), *(ROOT / "decoder/configs").glob("*.toml")]
PUBLIC = ("decoder", "models", "lm")


def imports(path):
    package = ["lexitree", *path.relative_to(ROOT).parent.parts]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            yield from (".".join([*base, *filter(None, [node.module]), alias.name]) for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_import_directions(folder):
    found = {name for path in (ROOT / folder).rglob("*.py") for name in imports(path) if name.startswith("lexitree.")}
    assert found
    assert not {name for name in found if not name.removeprefix("lexitree.").startswith(tuple(MAY_IMPORT[folder]))}


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions, and those only for types, count too."""
    files = [path for folder in ("common", "frontend", *PUBLIC) for path in (ROOT / folder).rglob("*.py")]
    modules = {
        ".".join(["lexitree", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__"): path
        for path in files
    }

    def module_of(name):
        return name if name in modules or not name else module_of(name.rpartition(".")[0])

    graph = {module: set(map(module_of, imports(path))) - {""} for module, path in modules.items()}
    assert "lexitree.decoder.training.adaptation" in graph["lexitree.decoder.transcribers.search"]
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    ("imported", "importers"),
    [
        ("lexitree.decoder.cli", ["decoder/cli"]),
        ("lexitree.decoder.server", ["decoder/cli/serve.py", "decoder/server"]),
        ("torch", ["models/network/learning", "decoder/training/network.py", "decoder/training/detector.py"]),
    ],
)
def test_front_doors_and_torch_stay_where_they_are(imported, importers):
    files = [path for folder in ("common", "frontend", *PUBLIC) for path in (ROOT / folder).rglob("*.py")]
    found = [path.relative_to(ROOT).as_posix() for path in files if any(n.startswith(imported) for n in imports(path))]
    assert found and not [path for path in found if not path.startswith(tuple(importers))]


def test_the_product_never_imports_pocketsphinx_and_packages_every_folder():
    files = [path for folder in ("common", "frontend", *PUBLIC) for path in (ROOT / folder).rglob("*.py")]
    assert not [path for path in files if any(name.startswith("pocketsphinx") for name in imports(path))]
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {".".join(["lexitree", *path.relative_to(ROOT).parent.parts]) for path in [*files, *DATA_FILES]} == set(
        listed
    )


def test_scripts_use_only_the_public_api():
    public = {f"lexitree.{p}.{name}" for p in PUBLIC for name in importlib.import_module(f"lexitree.{p}").__all__}
    used = {name for path in (ROOT / "scripts").rglob("*.py") for name in imports(path) if name.startswith("lexitree")}
    assert used and used <= public


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_name_exists_and_is_documented(package):
    module, manual = importlib.import_module(f"lexitree.{package}"), (ROOT / "docs/api.md").read_text()
    assert [name for name in module.__all__ if not (getattr(module, name) and re.search(rf"\b{name}\b", manual))] == []


def test_every_setting_is_documented():
    from lexitree.decoder.cli.decode import decode
    from lexitree.decoder.search.options import SearchOptions
    from lexitree.decoder.streaming.endpointing import Endpointing

    manual = (ROOT / "docs/command-line.md").read_text() + (ROOT / "docs/settings.md").read_text()
    fields = [*SearchOptions.__dataclass_fields__.values(), *Endpointing.__dataclass_fields__.values()]
    rows = [f"| `{f.name}` | {str(f.default).lower().removesuffix('.0')} |" for f in fields]
    assert [text for text in rows + [p.opts[0] for p in decode.params[1:]] if text not in manual] == []
