import numpy as np
import pytest
from lexitree.common.errors import LexitreeError
from lexitree.models import load_model, save_model
from lexitree.models.estimation.speaker_transform import SpeakerTransform

# What version 1 wrote for en-us, read from its folder and from an .npz file.
RELEASED_DIGESTS = ("95bb4713741536c8c0f3b7af52025019", "51fdfbc6922178f14aadd3d8bb26e86b")


def test_a_transform_fits_a_model_however_that_was_stored(default_model, tmp_path):
    save_model(default_model, tmp_path / "copy.npz")
    copy, matrix = load_model(tmp_path / "copy.npz"), np.eye(39, 40, dtype=np.float32)
    assert copy.digest == default_model.digest
    for model in (default_model, copy):
        for digest in RELEASED_DIGESTS:
            SpeakerTransform(matrix, digest).check_fits(model)
        with pytest.raises(LexitreeError, match="another acoustic model"):
            SpeakerTransform(matrix, "0" * 32).check_fits(model)
