"""`TopologicalFeatures` keeps its features."""

import numpy as np
import pytest

from tests.compatibility import cases
from tests.compatibility.released import assert_same_features, read_arrays


@pytest.mark.parametrize("preset", cases.PRESETS)
def test_a_new_transformer_gives_the_released_features(inputs, preset):
    """The release's transformer gave what its runs exported, so those are the reference."""
    transformer = cases.fit_transformer(preset, inputs)
    then = read_arrays(f"runs/{preset}-{cases.KEPT_EVENTS}.npz")
    names = list(then["exported"][2:])
    features = transformer.transform(cases.transformer_input(preset, inputs))
    assert list(transformer.get_feature_names_out()) == names
    assert features.dtype == np.float32
    assert_same_features(features, then["features"], names)
