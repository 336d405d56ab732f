"""Fitting the cepstra to the model, and the kernels under it."""

import dataclasses

import numpy as np
import pytest
from lexitree.common.affine import likeliest_map, sums_of
from lexitree.frontend.features.deltas import feature_columns, stacked_size, to_features
from lexitree.frontend.features.settings import FrontendSettings
from lexitree.frontend.voice.fitting import Sketch, VoiceFitter
from lexitree.frontend.voice.nearest import NearestGaussians, density_terms, in_whole_spans, log_densities
from scipy.optimize import minimize
from support import log_densities as plain_densities
from support import random_model


def gaussians(random, count, size, spread=1.0):
    return random.normal(0, spread, (count, size)).astype("f4"), random.uniform(0.5, 2, (count, size)).astype("f4")


@pytest.mark.parametrize("seed", range(3))
def test_the_map_is_the_one_that_a_general_optimiser_finds(seed):
    random = np.random.default_rng(seed)
    means, variances = (a.astype(float) for a in gaussians(random, 200, 4, spread=2))
    points = random.normal(means, np.sqrt(variances)) @ (np.eye(4) + random.normal(0, 0.2, (4, 4))) + 1
    extended = np.column_stack([points, np.ones(200)])

    def loss(flat):
        affine = flat.reshape(4, 5)
        return 0.5 * ((extended @ affine.T - means) ** 2 / variances).sum() / 200 - np.linalg.slogdet(affine[:, :4])[1]

    found = likeliest_map(sums_of(extended, 1 / variances, means / variances), 200, sweeps=30)
    np.testing.assert_allclose(found.ravel(), minimize(loss, np.eye(4, 5).ravel()).x, atol=1e-3)


@pytest.mark.parametrize(("count", "frames"), [(1, 1), (33, 6), (70, 0)])
def test_log_densities(count, frames):
    random = np.random.default_rng(count)
    (means, variances), features = gaussians(random, count, 7), gaussians(random, frames, 7)[0]
    found = log_densities(in_whole_spans(density_terms(means, variances)), features)
    expected = plain_densities(features, means, variances) + 3.5 * np.log(2 * np.pi)
    np.testing.assert_allclose(found[:, :count], expected, atol=1e-3)
    assert np.all(found[:, count:] < -1e20)


@pytest.mark.parametrize(("count", "least_share"), [(1, 1), (17, 1), (80, 1), (1500, 0.9)])
def test_the_nearest_gaussian_is_mostly_found(count, least_share):
    random = np.random.default_rng(count)
    (means, variances), features = gaussians(random, count, 4, spread=5), gaussians(random, 300, 4, spread=5)[0]
    expected = plain_densities(features, means, variances).argmax(axis=1)
    assert np.mean(NearestGaussians(means, variances)(features) == expected) >= least_share


def test_a_sketch_has_the_moments_of_the_mixtures():
    model = random_model("tied")
    mixtures, sketch, senone = model.mixtures, model.sketch(), 20
    shares = np.repeat(mixtures.weights[senone], 13, axis=0).T
    means, variances = (a[model.tying.codebook_of[senone]] for a in (mixtures.means, mixtures.variances))
    mean = np.average(means, axis=0, weights=shares)
    np.testing.assert_allclose(sketch["means"][senone], mean, atol=1e-5)
    variance = np.average(variances + (means - mean) ** 2, axis=0, weights=shares)
    np.testing.assert_allclose(sketch["variances"][senone], variance, atol=1e-5)
    assert sketch["is_speech"].sum() == 45 - 6


def distorted_speech(settings, random):
    """A sketch, frames drawn from it, and those frames with their cepstra mixed and shifted."""
    means, variances = gaussians(random, 60, stacked_size(13), spread=2)
    columns = feature_columns(settings)
    drawn = random.integers(60, size=600)
    clean = random.normal(means[drawn], np.sqrt(variances[drawn])).astype("f4")
    heard = (clean.reshape(-1, 13) @ (np.eye(13) + random.normal(0, 0.06, (13, 13)))).reshape(600, -1).astype("f4")
    heard[:, :13] += 0.4
    return Sketch(means[:, columns], variances[:, columns], np.ones(60, bool), np.arange(60)), clean, heard


@pytest.mark.parametrize("layout", [{}, {"subvectors": "13-25/0-12/26-38"}, {"feature": "s2_4x"}])
def test_a_distortion_of_the_cepstra_is_undone(layout):
    settings, mean = FrontendSettings(**layout), np.zeros(13, "f4")
    sketch, clean, heard = distorted_speech(settings, np.random.default_rng(0))
    fitter, wanted = VoiceFitter(settings, sketch), to_features(settings, clean, mean)

    def misfit(frames):
        voice = fitter(heard, mean, frames)
        return np.mean((to_features(settings, heard, voice.offset, voice.matrix) - wanted) ** 2)

    before = np.mean((to_features(settings, heard, mean) - wanted) ** 2)
    assert misfit(3000) < 0.1 * before
    # Little speech changes little.
    assert misfit(10) > 0.8 * before


def test_with_lda_or_without_speech_there_is_only_the_warp():
    settings, mean = FrontendSettings(), np.zeros(13, "f4")
    sketch, _, heard = distorted_speech(settings, np.random.default_rng(0))
    rotated = dataclasses.replace(settings, lda=tuple(map(tuple, np.eye(39))))
    for fitter in (VoiceFitter(rotated, sketch), VoiceFitter(settings, sketch._replace(is_speech=np.zeros(60, bool)))):
        voice = fitter(heard, mean, 3000)
        assert any(np.allclose(voice.matrix, warp, atol=1e-5) for warp in fitter.warper.maps)
        np.testing.assert_allclose(voice.offset, 0, atol=1e-5)
