"""Seeded damage to every format that we parse ourselves. Each ends in a result or in our error, in one line."""

import numpy as np
import pocketsphinx
import pytest
from lexitree.common.arrays import frozen
from lexitree.common.files import bundled
from lexitree.decoder import LexitreeError, Recognizer, read_test_set
from lexitree.decoder.config_file import read_config
from lexitree.lm import load_lm
from lexitree.models import compress, export_sphinx, load_model, save_model
from lexitree.models.formats.npz import read_archive, write_archive
from lexitree.models.formats.sphinx.mdef import parse_mdef
from support import TINY_ARPA, mutations, random_features, random_model

WORDS = "the A B\nweather B C A\nweather(2) B C\nmorning C\n"
GRAMMAR = '#JSGF V1.0;\ngrammar g;\npublic <a> = /2/ the <b>* {t} | /1/ ["morning"] the+;\n<b> = weather [<b>];\n'
NOISE = np.random.default_rng(0).normal(0, 0.1, 6000) * np.repeat([0.01, 1, 0.1], 2000)


@pytest.fixture(autouse=True)
def scratch_arrays(monkeypatch):
    """Hundreds of damaged models should not fill the user's cache."""
    monkeypatch.setattr("lexitree.common.cache.cached", lambda build, _: {n: frozen(a) for n, a in build().items()})


@pytest.fixture
def task(tmp_path):
    (tmp_path / "lm").write_text(TINY_ARPA)
    (tmp_path / "dict").write_text(WORDS)
    export_sphinx(random_model("tied"), tmp_path / "am")
    return {"am": tmp_path / "am", "lm": tmp_path / "lm", "dictionary": tmp_path / "dict"}


def survives(path, use, count=60):
    original, refused = path.read_bytes(), 0
    use()
    for damaged in mutations(original, count):
        path.write_bytes(damaged)
        try:
            use()
        except LexitreeError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    "name",
    [
        "lm",
        "dict",
        *(
            f"am/{n}"
            for n in ("mdef", "means", "variances", "sendump", "transition_matrices", "feat.params", "noisedict")
        ),
    ],
)
def test_model_files(name, task, tmp_path):
    # Without its checksum, damage to a file gets further.
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes().replace(b"chksum0 yes\n", b""))
    survives(tmp_path / name, lambda: Recognizer(**task).transcribe(NOISE))


def test_grammars(task, tmp_path):
    (tmp_path / "g").write_text(GRAMMAR)
    survives(
        tmp_path / "g", lambda: Recognizer(**task | {"lm": None, "grammar": tmp_path / "g"}).transcribe(NOISE), 150
    )


def test_binary_mdef(tmp_path):
    (tmp_path / "mdef").write_bytes((bundled("en-us") / "mdef").read_bytes())
    survives(tmp_path / "mdef", lambda: parse_mdef((tmp_path / "mdef").read_bytes(), "mdef"))


def test_trie(task, tmp_path):
    model = pocketsphinx.NGramModel.readfile(str(task["lm"]))
    model.write(str(task["lm"]), model.str_to_type("bin"))
    survives(task["lm"], lambda: Recognizer(**task).transcribe(NOISE))
    # The n-grams lie after the large tables of scores, where the other damage seldom falls.
    model.write(str(task["lm"]), model.str_to_type("bin"))
    content, outcomes = task["lm"].read_bytes(), set()
    for tail in mutations(content[-220:], 150):
        task["lm"].write_bytes(content[:-220] + tail)
        try:
            outcomes.add(load_lm(task["lm"]).order)
        except LexitreeError:
            outcomes.add(None)
    assert outcomes == {3, None}


def test_dmp(data, tmp_path):
    (tmp_path / "lm").write_bytes((data / "models/wsj-5k-lm/wlist5o.nvp.lm.DMP").read_bytes())
    survives(tmp_path / "lm", lambda: load_lm(tmp_path / "lm"))


def test_npz_bytes(tmp_path):
    save_model(random_model(size=2), tmp_path / "m.npz")
    survives(tmp_path / "m.npz", lambda: load_model(tmp_path / "m.npz"), 300)


@pytest.mark.parametrize("method", [None, "svq", "scalar", "roughen", "select", "select by state"])
def test_npz_arrays(method, tmp_path):
    source = random_model("tied" if method == "roughen" else "continuous")
    options = {"svq": {"codewords": 9}, "select by state": {"variant": "state", "second_level": 6}}.get(method, {})
    save_model(compress(source, method.split()[0], **options) if method else source, tmp_path / "m.npz")
    header, arrays = read_archive(tmp_path / "m.npz", "lexitree-model", 1)
    refused = 0
    for name, array in arrays.items():
        spoilt = [
            np.where(np.arange(array.size).reshape(array.shape) == array.size // 2, v, array * 1)
            for v in np.array([-1, 0, 9, 70000])
        ]
        for damaged in (*spoilt, array[:-1], array[..., :0], array[None], array[::-1], array.astype("f2")):
            write_archive(tmp_path / "m.npz", header, arrays | {name: damaged})
            try:
                assert not np.isnan(load_model(tmp_path / "m.npz").scorer().score(random_features(source, 3))).any()
            except LexitreeError:
                refused += 1
    assert refused > 2 * len(arrays)


@pytest.mark.parametrize(
    ("content", "read"),
    [
        ('id,audio,text\na,a.wav,"one, two"\nb,b.wav,three\n', read_test_set),
        ('{"audio": "a.wav", "text": "one"}\n{"audio": "b.wav", "id": 2}\n', read_test_set),
        ('am = "en-us"\njobs = 2\nadd_dict = ["x"]\n[search]\nbeam = 80.5\n', read_config),
    ],
)
def test_manifests_and_configs(content, read, tmp_path):
    (tmp_path / "file").write_text(content)
    survives(tmp_path / "file", lambda: read(tmp_path / "file"), 200)


@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_audio(suffix, task, tmp_path):
    import soundfile

    soundfile.write(tmp_path / f"a.{suffix}", NOISE, 16000)
    recognizer = Recognizer(**task)
    survives(tmp_path / f"a.{suffix}", lambda: recognizer.transcribe(tmp_path / f"a.{suffix}"), 150)
