"""Loading a pretrained model from a folder: the ways of storing one, the cache, and what can be wrong."""

import json
import os
import shutil

import numpy as np
import pytest
from lexitree.common import cache
from lexitree.common.errors import LexitreeError
from lexitree.models.pretrained import is_pretrained, load_pretrained
from safetensors.numpy import load_file, save_file
from tiny_models import LABELS, assert_close, change_json, oracle, random_network, save, sound, write_json


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return save(random_network(), tmp_path_factory.mktemp("original"))


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "model")


def scores(folder):
    return load_pretrained(folder).log_probabilities(sound(3000))


def refused(folder, cause):
    with pytest.raises(LexitreeError, match=cause) as caught:
        load_pretrained(folder)
    return str(caught.value).startswith(f"{folder}") and "\n" not in str(caught.value)


def change_tensors(folder, change):
    save_file(change(load_file(folder / "model.safetensors")), folder / "model.safetensors")


def test_which_names_are_pretrained(folder, tmp_path):
    assert is_pretrained("hf:a/b") and is_pretrained(folder) and is_pretrained(str(folder))
    (folder / "mdef").touch()
    assert not any(map(is_pretrained, ["en-us", "model.npz", tmp_path, folder, None]))


@pytest.mark.parametrize("kind", ["float16", "bfloat16"])
def test_sharded_weights_in_16_bits(kind, tmp_path):
    import torch

    network = random_network().to(getattr(torch, kind))
    save(network, tmp_path, max_shard_size="50KB")
    shards = sorted(tmp_path.glob("*.safetensors"))
    assert len(shards) > 1
    assert_close(scores(tmp_path), oracle(network.float(), sound(3000)))
    shards[1].unlink()
    assert refused(tmp_path, "shard .* is missing")
    write_json(tmp_path / "model.safetensors.index.json", {"weight_map": {"a": "../other.safetensors"}})
    assert refused(tmp_path, "in its own folder")


@pytest.mark.parametrize(
    "names", [("weight_g", "weight_v"), ("parametrizations.weight.original0", "parametrizations.weight.original1")]
)
def test_either_spelling_of_weight_norm(folder, original, names):
    def rename(tensors):
        stem = "wav2vec2.encoder.pos_conv_embed.conv."
        old = sorted(name for name in tensors if name.startswith(stem) and "weight" in name)
        moved = {stem + new: tensors.pop(name) for name, new in zip(old, names, strict=True)}
        return tensors | moved

    change_tensors(folder, rename)
    assert np.array_equal(scores(folder), scores(original))


def test_the_files_that_transformers_writes_for_a_processor(folder):
    from transformers import Wav2Vec2CTCTokenizer, Wav2Vec2FeatureExtractor, Wav2Vec2Processor

    (folder / "preprocessor_config.json").unlink()
    write_json(folder / "vocab.json", {label: index for index, label in enumerate(["_", "a", "b", "c", "d", "?", "#"])})
    tokenizer = Wav2Vec2CTCTokenizer(folder / "vocab.json", pad_token="#", unk_token="?", word_delimiter_token="_")
    Wav2Vec2Processor(Wav2Vec2FeatureExtractor(sampling_rate=8000), tokenizer).save_pretrained(folder)
    model = load_pretrained(folder)
    assert (model.sample_rate, model.blank, model.separator, model.labels[7:]) == (8000, 6, 0, ("<s>", "</s>"))


def test_a_vocabulary_alone_with_no_separator(folder):
    for name in ("tokenizer_config.json", "preprocessor_config.json"):
        (folder / name).unlink()
    write_json(folder / "vocab.json", {label: index for index, label in enumerate("一二三四五六七八_")})
    model = load_pretrained(folder)
    assert (model.blank, model.separator, model.sample_rate) == (8, None, 16000)


def test_conversion_happens_again_only_after_a_change_or_damage(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("LEXITREE_CACHE", str(tmp_path / "cache"))

    def converts():
        steps = []
        load_pretrained(folder, progress=lambda stage, done, total: steps.append(done / total))
        return steps[-1:] == [1]

    assert converts() and not converts()
    # As a container's layers give it back: the same files, with other times.
    shutil.copytree(shutil.move(folder, tmp_path / "layer"), folder, copy_function=shutil.copy)
    assert not converts()
    change_tensors(folder, lambda tensors: tensors | {"lm_head.bias": tensors["lm_head.bias"] + 1})
    assert converts() and not converts()
    for entry in cache.cache_folder().iterdir():
        if entry.stat().st_size > 20000:
            entry.write_bytes(entry.read_bytes()[:10000])
    assert converts() and not converts()


def test_an_unwritable_cache_changes_no_result(folder, original, monkeypatch):
    wanted = scores(original)
    monkeypatch.setenv("LEXITREE_CACHE", str(folder / "vocab.json" / "cache"))
    assert np.array_equal(scores(folder), wanted)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model_type": "whisper"}, "'whisper' is not supported; use a wav2vec2"),
        ({"adapter_attn_dim": 16}, "'adapter_attn_dim' are not supported"),
        ({"hidden_act": "relu"}, "'hidden_act' .* must be \"gelu\""),
        ({"hidden_size": 10**12}, "'hidden_size' .* from 1 to"),
        ({"hidden_size": "60"}, "'hidden_size'"),
        ({"hidden_size": 72}, "config.json implies"),
        ({"num_attention_heads": 7}, "multiple of"),
        ({"num_hidden_layers": 3}, "the weights lack"),
        ({"num_hidden_layers": 1}, "more layers"),
        ({"conv_stride": [5, 0, 2, 2]}, "'conv_stride'"),
        ({"conv_stride": [5, 2]}, "differ in length"),
        ({"conv_stride": [64] * 4}, "larger than"),
        ({"layer_norm_eps": -1.0}, "'layer_norm_eps'"),
        ({"vocab_size": 40}, "9 labels, but the network has 40"),
    ],
)
def test_a_wrong_config(folder, changes, cause):
    change_json(folder / "config.json", **changes)
    assert refused(folder, cause)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("config.json", None, "no config.json"),
        ("config.json", b"[1]", "not a JSON object"),
        ("vocab.json", None, "no vocab.json"),
        ("vocab.json", b'{"a": 0, ', "not a JSON object"),
        ("vocab.json", json.dumps(dict.fromkeys(LABELS, 0)).encode(), "a number of its own"),
        ("vocab.json", b'{"eng": {"a": 0}}', "a number of its own"),
        ("preprocessor_config.json", b'{"sampling_rate": 0}', "sampling_rate"),
        ("model.safetensors", None, "pickled weights are never read"),
        ("model.safetensors", b"", "cut short"),
        ("model.safetensors", b"version https://git-lfs.github.com/spec/v1\n", "cut short"),
    ],
)
def test_a_missing_or_wrong_file(folder, name, content, cause):
    (folder / name).unlink() if content is None else (folder / name).write_bytes(content)
    assert refused(folder, cause)


def test_wrong_weights(folder):
    change_tensors(folder, lambda tensors: tensors | {"lm_head.bias": np.full(9, np.nan, np.float32)})
    assert refused(folder, "damaged")
    change_tensors(folder, lambda tensors: tensors | {"lm_head.bias": np.zeros(9, np.int8)})
    assert refused(folder, "holds I8 values")
    change_tensors(folder, lambda tensors: {name: array for name, array in tensors.items() if "lm_head" not in name})
    assert refused(folder, "no CTC output layer")
    os.truncate(folder / "model.safetensors", 100000)
    assert refused(folder, "cut short")
    assert refused(folder / "nowhere", "no such folder")
