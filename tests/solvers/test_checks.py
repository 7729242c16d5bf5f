import numpy as np
import pytest

import napari_hyperdeconv as hd


@pytest.mark.parametrize(
    ("method", "fields", "words"),
    [
        (hd.Wiener, {"data_weight": -1}, "data_weight is -1.*at least"),
        (hd.Wiener, {"data_weight": np.nan}, "finite number"),
        (hd.Wiener, {"data_weight": "3"}, "leave it unset"),
        (hd.Wiener, {"order": 1.5}, "whole number"),
        (hd.Wiener, {"order": True}, "whole number"),
        (hd.Wiener, {"order": None}, "whole number"),
        (hd.HybridTV, {"slope_exponent": 0}, "above 0 and at most 1"),
        (hd.HybridTV, {"symmetric": 1}, "True or False"),
        (hd.HybridTV, {"window": 4}, "odd"),
        (hd.HybridTV, {"lower": 2, "upper": 1}, "swap"),
        (hd.HyperLaplacian, {"alpha": 2.1}, "at most 2"),
        (hd.HyperLaplacian, {"pixel_step": "lut"}, "one of 'table'"),
        (hd.HyperLaplacian, {"alpha": 0.8, "pixel_step": "roots"}, "use 'table'"),
        (hd.HyperLaplacian, {"first_penalty": 256}, "no iteration"),
        (hd.TotalVariation, {"first_penalty": 256}, "swap"),
        (hd.TotalVariation, {"mean_weight": 0.5}, "no effect"),
        (hd.AdaptiveTV, {"noise_level": 0}, "above 0"),
        (hd.RichardsonLucy, {"gain": 2}, "no effect"),
        (hd.SparseSources, {"background_level": 2}, "no effect"),
    ],
)
def test_senseless_fields_are_refused_with_a_remedy(method, fields, words):
    with pytest.raises(hd.DeconvolutionError, match=words):
        method(**fields)


def test_numpy_values_become_plain_ones():
    method = hd.RichardsonLucy(iterations=np.float32(8), accelerate=np.False_, damping=np.int64(2))
    assert repr(method) == repr(hd.RichardsonLucy(iterations=8, accelerate=False, damping=2.0))
