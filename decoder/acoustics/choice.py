"""Which level of acoustic model a recognizer's arguments ask for, and loading it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from ...common.errors import ConfigError
from ...common.files import DEFAULT_MODEL, PathLike
from ...frontend.features.settings import FrontendSettings
from ...models.formats.storage import SMALL_NETWORK, default_model_digest, load_model, network_for, shipped_network
from ...models.model import AcousticModel
from ...models.phones import PhoneSet
from ..presets import GREEDY, Changes, Level, search_options
from ..search.options import SearchOptions
from .detection import GatedAcoustics
from .gaussians import GaussianAcoustics, voice_fitter
from .interface import Acoustics
from .network import CombinedAcoustics, GuidingAcoustics, LoadedNetwork, NetworkAcoustics


class AcousticSetup(NamedTuple):
    acoustics: Acoustics
    options: SearchOptions


class SphinxModels:
    """A Sphinx model's Gaussians, and a network if one is used. Each is loaded when it is first needed."""

    def __init__(
        self,
        am: PathLike | AcousticModel,
        network: bool | None,
        scorer: Mapping[str, Any],
        warp: bool,
        small: bool = False,
    ) -> None:
        self.model, self._scorer, self._warp = load_model(am), scorer, warp
        self.frontend: FrontendSettings = self.model.frontend
        self.phones: PhoneSet = self.model.phones
        weights = None if network is False else network_for(self.model, small)
        if network and weights is None:
            raise ConfigError(f"{am}: no network has its senones; make one with 'lexitree train --network'")
        self._network = LoadedNetwork(self.model, weights) if weights else None
        self.level: Level = "network" if weights else "gaussians"
        # The default Gaussians add too little to a network to be worth their time. Any others were asked for.
        self._wants_gaussians = bool(scorer) or not (am == DEFAULT_MODEL or _has_default_gaussians(self.model))

    @cached_property
    def gaussians(self) -> GaussianAcoustics:
        from ...models.scorer_choice import choose_scorer

        model, chosen = choose_scorer(self.model, self._scorer)
        return GaussianAcoustics(model, chosen, voice_fitter(model) if self._warp else None)

    def acoustic_setup(self, preset: str, is_grammar: bool, changes: Changes, adapts: bool) -> AcousticSetup:
        """Only Gaussians adapt, so they are used if `adapts`."""
        tying = self.model.tying
        if self._network is None:
            share = self.gaussians.scorer.min_hmms_share
            options = search_options(preset, tying, is_grammar, changes, "gaussians", share)
            gated = GatedAcoustics(self.gaussians, options.speech_threshold) if options.speech_threshold else None
            return AcousticSetup(gated or self.gaussians, options)
        alone = search_options(
            preset, None, is_grammar, changes, "network", is_transformer=self._network.is_transformer
        )
        combined = search_options(
            preset, tying, is_grammar, changes, "combined", is_transformer=self._network.is_transformer
        )
        if combined.gaussian_weight and (adapts or self._wants_gaussians or alone.gaussian_weight):
            return AcousticSetup(CombinedAcoustics(self.gaussians, self._network, combined), combined)
        if adapts:
            raise ConfigError("only the Gaussians adapt to a speaker, and 'gaussian_weight' is 0")
        return AcousticSetup(NetworkAcoustics(self.model, self._network, alone), alone)

    def alignment_setup(self, changes: Changes) -> AcousticSetup:
        """For a given text. Its frames have the Gaussians' features, whatever is searched."""
        if self._network is None:
            return self.acoustic_setup("default", True, changes, adapts=False)
        options = search_options("default", None, True, changes, "network")
        return AcousticSetup(GuidingAcoustics(self.model, self._network, options), options)


def _has_default_gaussians(model: AcousticModel) -> bool:
    is_alike = (
        model.scorer_kind == "baseline"
        and len(shipped_network(SMALL_NETWORK).arrays["log_prior"]) == model.tying.senones
    )
    return is_alike and model.digest == default_model_digest()


class PretrainedModels:
    """A pretrained CTC model, with the small network to find the speech."""

    level: Level = "letters"

    def __init__(self, am: PathLike, greedy: bool) -> None:
        from ...models.letters import Alphabet
        from ...models.pretrained import load_pretrained

        self._model, self._greedy = load_pretrained(am), greedy
        self.alphabet = Alphabet(self._model.labels, self._model.blank, self._model.separator, has_lexicon=not greedy)
        rate = self._model.sample_rate
        self.frontend = FrontendSettings(sample_rate=rate, high_hz=0.425 * rate)
        self.phones = self.alphabet.phones

    @cached_property
    def _detector(self) -> LoadedNetwork:
        return LoadedNetwork(load_model(), shipped_network(SMALL_NETWORK))

    def acoustic_setup(self, preset: str, is_grammar: bool, changes: Changes, adapts: bool) -> AcousticSetup:
        from .pretrained import PretrainedAcoustics

        if adapts:
            raise ConfigError("a pretrained model cannot adapt to a speaker; leave out --adapt and --transform")
        options = search_options(preset, None, is_grammar, {**changes, **(GREEDY if self._greedy else {})}, "letters")
        return AcousticSetup(
            PretrainedAcoustics(self._model, self.alphabet, self._detector, options, not is_grammar), options
        )

    def alignment_setup(self, changes: Changes) -> AcousticSetup:
        return self.acoustic_setup("default", True, changes, adapts=False)


Models: TypeAlias = SphinxModels | PretrainedModels
