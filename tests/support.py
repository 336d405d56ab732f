"""Small random models, and plain implementations to check the fast ones against."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from lexitree.common.arrays import frozen
from lexitree.frontend.features.settings import FrontendSettings
from lexitree.models.mixtures import Mixtures, Tying
from lexitree.models.model import AcousticModel
from lexitree.models.phones import PhoneSet
from scipy.special import logsumexp

SENTENCE = "the weather will be much better in the morning"
DECODE = str(Path(sys.executable).with_name("decode"))
PHONES = ("A", "B", "C", "SIL", "+N+")
TYINGS = ("continuous", "tied", "semi")

TINY_ARPA = """\\data\\
ngram 1=6
ngram 2=4
ngram 3=2

\\1-grams:
-99\t<s>\t-0.3
-0.8\t</s>
-2.5\t<unk>
-0.5\tthe\t-0.2
-0.7\tweather\t-0.4
-0.6\tmorning\t-0.1

\\2-grams:
-0.2\t<s> the\t-0.25
-0.4\tthe weather\t-0.15
-0.5\tthe morning
-0.3\tmorning </s>

\\3-grams:
-0.1\t<s> the weather
-0.6\t<s> the morning

\\end\\
"""


def synthesise(flite, text, folder, voice="slt"):
    path = folder / ("-".join(text.split())[:40] + ".wav")
    subprocess.run([flite, "-voice", voice, "-t", text, "-o", path], check=True)
    return path


def random_phones(random, states=3, senones=40, skips=False):
    """Some triphones are missing, and a senone belongs to one phone, as in real models."""
    count, speech = len(PHONES), range(3)
    every = [(p, b, left, right) for p in range(4) for b in speech for left in range(4) for right in range(4)]
    contexts = np.array([context for context in every if random.random() < 0.6])
    own = np.arange(count * states).reshape(count, states)
    spare = (senones - own.size) // 3
    triphones = own.size + contexts[:, 1:2] * spare + random.integers(spare, size=(len(contexts), states))
    band = np.triu(np.tril(np.ones((states, states + 1)), 2 if skips else 1))
    transitions = band * random.uniform(0.2, 1, (count, states, states + 1))
    arrays = {
        "is_filler": np.arange(count) >= 3,
        "senones": np.vstack([own, triphones]),
        "matrix": np.append(np.arange(count), contexts[:, 1]),
        "contexts": contexts,
        "transitions": transitions / transitions.sum(axis=2, keepdims=True),
    }
    return PhoneSet.from_arrays(PHONES, arrays, senones)


def random_model(tying="continuous", seed=0, size=10, subvectors="0-12/13-25/26-38", senones=45, states=3):
    random, frontend = np.random.default_rng(seed), FrontendSettings(subvectors=subvectors)
    phones = random_phones(random, states, senones)
    codebooks = {"continuous": np.arange(senones), "tied": phones.senone_owners(senones)[0], "semi": np.zeros(senones)}
    shared = Tying(frozen(codebooks[tying], np.int32), frontend.stream_sizes)
    shape = (shared.codebooks, size, shared.dimensions)
    arrays = {
        "means": random.normal(0, 1, shape),
        "variances": random.uniform(0.5, 2, shape),
        "weights": random.dirichlet(np.ones(size), (senones, len(shared.streams))),
    }
    parameters = Mixtures.from_arrays(shared, arrays).to_arrays()
    return AcousticModel(frontend, phones, {"[noise]": 4}, shared, "baseline", parameters)


def random_features(model, frames=37, seed=1):
    return np.random.default_rng(seed).normal(0, 1.2, (frames, model.tying.dimensions)).astype(np.float32)


def log_densities(x, means, variances):
    """[frames, ...Gaussians], in float64."""
    gaps = np.expand_dims(x.astype(np.float64), tuple(range(1, means.ndim))) - means
    return -0.5 * (gaps**2 / variances + np.log(2 * np.pi * variances.astype(np.float64))).sum(axis=-1)


def mix(mixtures, stream, densities, top_n=0):
    """[frames, senones] from `densities`, [frames, codebooks, Gaussians]."""
    densities = densities[:, mixtures.tying.codebook_of]
    with np.errstate(divide="ignore"):
        terms = densities + np.log(mixtures.weights[:, stream].astype(np.float64))
    if top_n:
        ranked = terms if mixtures.tying.is_continuous else densities
        terms = np.take_along_axis(terms, np.argsort(-ranked, axis=2)[:, :, :top_n], axis=2)
    return logsumexp(terms, axis=2)


def plain_scores(mixtures, features, top_n=0):
    return sum(
        mix(mixtures, n, log_densities(features[:, s], mixtures.means[:, :, s], mixtures.variances[:, :, s]), top_n)
        for n, s in enumerate(mixtures.tying.streams)
    )


def mutations(data, count, seed=0):
    """Damaged copies: cut short, or with bytes changed, mostly near the start where the headers are."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        damaged = bytearray(data)
        at = int(len(data) * random.random() ** random.choice([1, 4, 12]))
        match random.integers(5):
            case 0:
                del damaged[at:]
            case 1:
                damaged[at : at + 4] = random.choice([2**31 - 1, 2**32 - 1, 0, 2**30]).astype("<u4").tobytes()
            case 2:
                del damaged[at : at + random.integers(1, 9)]
            case 3:
                damaged[at:at] = random.choice([b"-", b"9" * 25, b"\n", b" nan ", b"\xff", b"("])
            case _:
                damaged[at] ^= 1 << random.integers(8)
        yield bytes(damaged)
