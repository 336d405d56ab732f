"""A small wrapper over kenlm, which is optional and imported late."""

import os
import re
import tempfile
from collections.abc import Sequence
from typing import Any

from ...common.errors import LexitreeError, blaming, require
from ...common.files import PathLike
from .formats import KENLM_MAGIC, lm_path, load_lm, save_lm
from .model import LN_10, SENTENCE_END, SENTENCE_START

# <unk> stands for all unknown words together, so one of them is taken to be this much less likely.
_UNKNOWN_WORD_LOG10 = -3.0
# A model without <unk> gives it -100, which would bar every word that the search knows and the model does not.
_LEAST_UNKNOWN_LOG10 = -10.0


class KenLM:
    def __init__(self, path: PathLike, words: Sequence[str]) -> None:
        """`words` are those that will be asked for; they are matched to the model's in any case."""
        try:
            import kenlm
        except ImportError:
            raise LexitreeError("--rescore needs kenlm; run 'pip install kenlm'") from None
        self._new_state = kenlm.State
        with blaming(path), open(lm_path(path), "rb") as file:
            is_binary = file.read(len(KENLM_MAGIC)) == KENLM_MAGIC
        config = kenlm.Config()
        config.show_progress, config.arpa_complain = False, kenlm.ARPALoadComplain.NONE
        with tempfile.TemporaryDirectory() as folder:
            readable = os.fspath(path)
            if not is_binary:
                # kenlm is strict about ARPA text, and reads no Sphinx format.
                readable = os.path.join(folder, "model.arpa")
                save_lm(load_lm(path).closed(), readable)
            try:
                self._model = kenlm.Model(readable, config)
            except OSError as error:
                cause = re.sub(r".*threw \w+( because `.*?')?\.?", "", " ".join(str(error).split()))
                raise LexitreeError(f"{path}: kenlm cannot load it: {cause.strip(' )')[:200]}") from None
        cases = ((word, (word, word.lower(), word.upper(), word.title())) for word in words)
        self._spelling = {word: next((s for s in forms if s in self._model), None) for word, forms in cases}
        require(any(self._spelling.values()), f"{path}: it has none of the words of the language model")

    def state_after(self, history: Sequence[str]) -> Any:
        state = self._new_state()
        if history[:1] == (SENTENCE_START,):
            self._model.BeginSentenceWrite(state)
            history = history[1:]
        else:
            self._model.NullContextWrite(state)
        for word in history:
            state = self.step(state, word)[1]
        return state

    def step(self, state: Any, word: str) -> tuple[float, Any]:
        """The natural-log probability of `word` after `state`, and the state after it."""
        following, spelling = self._new_state(), self._spelling.get(word)
        log10 = self._model.BaseScore(state, spelling or "<unk>", following)
        return LN_10 * (log10 if spelling else max(log10 + _UNKNOWN_WORD_LOG10, _LEAST_UNKNOWN_LOG10)), following

    def end(self, state: Any) -> float:
        return LN_10 * self._model.BaseScore(state, SENTENCE_END, self._new_state())
