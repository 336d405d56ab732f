import numpy as np
import pytest
from lexitree.models import compress
from lexitree.models.mixtures import Mixtures
from support import random_model


def model_with(weights):
    model = random_model("semi", size=len(weights))
    alike = np.broadcast_to(np.float32(weights), model.mixtures.weights.shape)
    return model.with_mixtures(Mixtures(model.tying, model.mixtures.means, model.mixtures.variances, alike))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"steepness": 2, "target": 2, "minimum": 1}, [0.005, 0.5, 0.2, 1e-8, 0.05, 0.0005, 1e-8]),
        ({"steepness": 2, "target": 2, "fixed": True, "floor": 1e-3}, [0.005, 0.5, 0.2, 1e-3, 0.05, 1e-3, 1e-3]),
        ({"steepness": 3, "target": 3, "fixed": True}, [0.00316, 0.5, 0.2, 1e-8, 0.1, 1e-4, 1e-8]),
        ({"target": 2, "minimum": 1}, [1e-8, 0.5, 0.2, 1e-8, 1e-8, 1e-8, 1e-8]),
        ({}, [0.0316, 0.5, 0.2, 0, 0.1, 0.01, 1e-6]),
    ],
)
def test_the_weights_beyond_those_kept(options, expected):
    weights = compress(model_with([0.0316, 0.5, 0.2, 0, 0.1, 0.01, 1e-6]), "roughen", **options).mixtures.weights
    # A byte keeps a weight within 6 %, and holds none below 1e-9.
    np.testing.assert_allclose(weights[0, 0], np.divide(expected, sum(expected)), rtol=0.07, atol=1e-9)
