import io

import numpy as np
import pytest
from PIL import Image
from scipy.fft import dctn

from dictrestore.imaging.transforms import block_dct, inverse_block_dct, quantised


def test_blocks_are_transformed_as_scipy_does_and_back():
    plane = np.random.default_rng(0).random((16, 24), np.float32)
    expected = dctn(plane.reshape(2, 8, 3, 8), axes=(1, 3), norm="ortho")
    np.testing.assert_allclose(block_dct(plane), expected, atol=1e-5)
    np.testing.assert_allclose(inverse_block_dct(block_dct(plane)), plane, atol=1e-5)


@pytest.mark.parametrize("quality", [10, 50])
def test_quantising_does_what_libjpeg_does(quality):
    pixels = np.random.default_rng(0).integers(60, 200, (32, 48), np.uint8)
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "JPEG", quality=quality)
    with Image.open(stream) as image:
        table = np.array(image.quantization[0], np.float32).reshape(8, 8)
        errors = quantised(pixels.astype(np.float32), table).clip(0, 255) - np.asarray(image)
    assert np.median(np.abs(errors)) < 0.5
