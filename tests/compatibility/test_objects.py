"""`TopologicalFeatures` keeps its features, and objects that the release pickled still work."""

import io
import pickle

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import gwtopo
from tests.compatibility import cases, pickles
from tests.compatibility.inputs import points
from tests.compatibility.released import assert_close, assert_same_features, read_arrays, read_json

# Whether scikit-learn is still the version that the release ran with is not ours to promise.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def unpickled(name):
    return pickle.loads(pickles.make_pickle(read_json(f"objects/{name}.json")))


def assert_released_features(transformer, preset, inputs):
    """The release's transformer gave what its runs exported, so those are the reference."""
    then = read_arrays(f"runs/{preset}-{cases.KEPT_EVENTS}.npz")
    names = list(then["exported"][2:])
    features = transformer.transform(cases.transformer_input(preset, inputs))
    assert list(transformer.get_feature_names_out()) == names
    assert features.dtype == np.float32
    assert_same_features(features, then["features"], names)


@pytest.mark.parametrize("preset", cases.PRESETS)
def test_a_new_transformer_gives_the_released_features(inputs, preset):
    assert_released_features(cases.fit_transformer(preset, inputs), preset, inputs)


@pytest.mark.parametrize("preset", cases.PRESETS)
def test_a_pickled_transformer_gives_the_released_features(inputs, preset):
    assert_released_features(unpickled(f"transformer-{preset}"), preset, inputs)


def test_a_pickled_transformer_can_be_saved_again_and_refitted(inputs):
    file = io.BytesIO()
    joblib.dump(unpickled("transformer-paper"), file)
    assert b"gwtopo.pipeline" not in file.getvalue()
    file.seek(0)
    transformer = joblib.load(file)
    assert_released_features(transformer, "paper", inputs)
    refitted = clone(transformer).fit(cases.transformer_input("paper", inputs))
    assert_released_features(refitted, "paper", inputs)


def test_a_pickled_detection_equals_one_made_today():
    detection = unpickled("detection")
    fields = read_json("objects/detection.json")["state"]["dict"]
    assert detection == gwtopo.Detection(**fields)
    assert "sv_energy" in repr(detection)


def test_a_pickled_reconstruction_still_splits_into_components():
    denoised = unpickled("denoised")
    today = cases.denoise_to_pickle()
    assert_close(denoised.signal, today.signal)
    assert len(denoised.components) == denoised.n_components > 0
    assert_close(sum(component.waveform for component in denoised.components), denoised.signal)
    assert_close(denoised.components[0].region, today.components[0].region)


@pytest.mark.parametrize("name", ["tree", "tree-used"])
def test_a_pickled_tree_gives_its_diagrams_and_volumes(name):
    tree = unpickled(name)
    today = gwtopo.persistence_tree(points())
    np.testing.assert_array_equal(tree.points, points())
    for dim in (0, 1):
        assert_close(tree.diagram(dim), read_arrays("series.npz")[f"diagram-{dim}"], 1e-12)
    np.testing.assert_array_equal(tree.outermost(), today.outermost())
    assert tree.plateau(0) == pytest.approx(today.plateau(0))
    assert set(map(frozenset, tree.volume(0))) == set(map(frozenset, today.volume(0)))
