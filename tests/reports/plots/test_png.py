import io

import numpy as np
import pytest
from PIL import Image

from gwtopo.reports.plots.png import encode_png


@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (5, 7, 3)])
def test_pillow_reads_the_same_pixels(shape):
    pixels = np.random.default_rng(0).integers(0, 256, shape, np.uint8)[::-1]
    png = encode_png(pixels, dpi=130)
    Image.open(io.BytesIO(png)).verify()
    image = Image.open(io.BytesIO(png))
    np.testing.assert_array_equal(image, pixels)
    assert image.info["dpi"] == pytest.approx((130, 130), abs=0.1)
