"""Opening a language model of any format, which is told from its content."""

from ...common.errors import LexitreeError, blaming
from ...common.files import DEFAULT_MODEL, PathLike, atomic_text, bundled, decode_text, read_bytes
from .arpa import parse_arpa, write_arpa
from .model import NgramModel
from .sphinx_binary import DMP_MAGIC, TRIE_MAGIC, parse_dmp, parse_trie

KENLM_MAGIC = b"mmap lm "


def lm_path(name: PathLike) -> PathLike:
    return bundled("en-us.lm.bin") if name == DEFAULT_MODEL else name


def parse_lm(data: bytes, source: object) -> NgramModel:
    with blaming(source):
        if data.startswith(TRIE_MAGIC):
            return parse_trie(data, source)
        if data.startswith(DMP_MAGIC, 4):
            return parse_dmp(data, source)
        if data.startswith(KENLM_MAGIC):
            raise LexitreeError("a KenLM binary cannot list its n-grams for the search; give it to --rescore")
        return parse_arpa(decode_text(data, source, verbatim=True), source)


def load_lm(name: PathLike = DEFAULT_MODEL) -> NgramModel:
    """Read ARPA (gzipped or not), Sphinx .lm.bin or .DMP; `en-us` is the default model."""
    return parse_lm(read_bytes(lm_path(name)), name)


def save_lm(model: NgramModel, path: PathLike) -> None:
    """Write ARPA, gzipped if the name ends in .gz."""
    with atomic_text(path) as file:
        write_arpa(model, file)
