import dataclasses
import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pocketsphinx
import pytest
from lexitree.common.errors import LexitreeError
from lexitree.common.files import bundled
from lexitree.models import export_sphinx, load_model, save_model
from lexitree.models.phones import BEGIN, END, INTERNAL, PhoneSet
from support import SENTENCE, TYINGS, random_features, random_model


def rewritten(path, header=None, **arrays):
    """A copy of an .npz with other header fields or arrays."""
    members = dict(np.load(path))
    members["header"] = np.frombuffer(
        json.dumps(json.loads(members["header"].tobytes()) | (header or {})).encode(), np.uint8
    )
    np.savez(path.with_name("changed.npz"), **members | arrays)
    return path.with_name("changed.npz")


@pytest.fixture
def saved(tmp_path):
    save_model(random_model("tied"), tmp_path / "model.npz")
    return tmp_path / "model.npz"


@pytest.mark.parametrize("states", [3, 5])
@pytest.mark.parametrize("tying", TYINGS)
def test_models_survive_both_formats(tying, states, tmp_path):
    model = random_model(tying, states=states)
    lda = tuple(map(tuple, np.eye(39)[::-1].tolist()))
    model = dataclasses.replace(
        model, frontend=dataclasses.replace(model.frontend, lda=lda), occupancy=np.ones(45, "f4")
    )
    save_model(model, tmp_path / "model.npz")
    assert load_model(tmp_path / "model.npz").digest == model.digest

    export_sphinx(model, tmp_path / "folder")
    again, features = load_model(tmp_path / "folder"), random_features(model)
    assert (again.frontend, again.noises) == (model.frontend, model.noises)
    np.testing.assert_array_equal(again.phones.row_in_context, model.phones.row_in_context)
    np.testing.assert_allclose(again.scorer().score(features), model.scorer().score(features), atol=0.16)


def test_the_stored_version_1_models_open(tmp_path):
    """These files were written by the first release, and must never be written again."""
    stored = Path(__file__).parents[2] / "stored"
    expected = np.load(stored / "v1-scores.npz")
    assert len(expected) == 8
    for kind in set(expected) - {"features"}:
        np.testing.assert_allclose(
            load_model(stored / f"v1-{kind}.npz").scorer().score(expected["features"]), expected[kind], atol=0.3
        )


def test_big_endian_files(tmp_path):
    model = random_model()
    export_sphinx(model, tmp_path / "model")
    for name in ("means", "variances", "mixture_weights", "transition_matrices"):
        header, mark, body = (tmp_path / "model" / name).read_bytes().partition(b"endhdr\n")
        (tmp_path / "model" / name).write_bytes(header + mark + np.frombuffer(body, "<u4").byteswap().tobytes())
    np.testing.assert_array_equal(load_model(tmp_path / "model").mixtures.means, model.mixtures.means)


def test_pocketsphinx_decodes_with_an_exported_model(default_model, samples, tmp_path):
    export_sphinx(default_model, tmp_path / "model")
    decoder = pocketsphinx.Decoder(hmm=str(tmp_path / "model"), loglevel="FATAL")
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    assert decoder.hyp().hypstr == SENTENCE


def test_missing_triphones_fall_back_in_order():
    arrays = random_model().phones.to_arrays()
    contexts = np.array([(END, 0, 1, 2), (BEGIN, 0, 3, 1)])
    arrays |= {"contexts": contexts, "senones": arrays["senones"][:7], "matrix": arrays["matrix"][:7]}
    rows = PhoneSet.from_arrays(random_model().phones.names, arrays, 45).row_in_context
    assert rows[INTERNAL, 0, 1, 2] == 5  # another position
    assert rows[BEGIN, 0, 2, 1] == rows[INTERNAL, 0, 4, 1] == 6  # silence at the word's edge, or for a filler
    assert rows[INTERNAL, 0, 2, 1] == 0


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 4}, {}, "newer"),
        ({"scorer": "baselin"}, {}, "did you mean 'baseline'"),
        ({"noises": {"x": 99}}, {}, "noises"),
        ({"frontend": {"cepstra": 12}}, {}, "means"),
        ({}, {"matrix": np.array([object()])}, "pickle"),
        ({}, {"codebook_of": np.full(45, 7)}, "means"),
        ({}, {"codebook_of": np.zeros(20, int)}, "senones"),
        ({}, {"parameters.means": np.full((5, 10, 39), np.nan)}, "damaged"),
    ],
)
def test_a_bad_npz_is_refused(header, arrays, message, saved):
    with pytest.raises(LexitreeError, match=f"changed.npz: .*{message}"):
        load_model(rewritten(saved, header, **arrays))


def test_a_header_that_claims_gigabytes_is_refused(saved):
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(claim, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("huge.npy", claim.getvalue())
    with pytest.raises(LexitreeError, match="size"):
        load_model(saved)


@pytest.mark.parametrize("name", ["mdef", "means", "variances", "sendump", "transition_matrices"])
def test_a_truncated_or_missing_file_is_named(name, tmp_path, cli):
    folder = shutil.copytree(bundled("en-us"), tmp_path / "model")
    content = (folder / name).read_bytes()
    (folder / name).write_bytes(content[: len(content) // 2])
    assert cli("info", folder).failed_with(folder / name, "truncated")
    (folder / name).unlink()
    assert cli("info", folder).failed_with("missing")


def test_mismatched_files_are_refused(data, tmp_path, cli, sample):
    folder = shutil.copytree(bundled("en-us"), tmp_path / "model")
    shutil.copy(data / "models/hub4wsj-semi/sendump", folder)
    assert cli("info", folder).failed_with("sendump", "5150 senones")
    assert cli("decode", "--am", data / "models/french-ptm", sample).failed_with("does not match the acoustic model")
    french = ["--am", data / "models/french-ptm", "--dict", data / "models/french-ptm/dict.txt"]
    assert cli("decode", *french, sample).failed_with("share only")


def test_the_cached_default_model_is_the_one_in_its_folder():
    from lexitree.common.files import bundled
    from lexitree.models.formats.storage import default_model_digest

    cached, parsed = load_model(), load_model(bundled("en-us"))
    assert cached.digest == parsed.digest == default_model_digest()
    assert (cached.frontend, cached.phones.digest) == (parsed.frontend, parsed.phones.digest)
    for ours, read in ((cached.parameters, parsed.parameters), (cached.phones.to_arrays(), parsed.phones.to_arrays())):
        np.testing.assert_equal(dict(ours), dict(read))
