import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

from dictrestore.core.resources import SAMPLES
from dictrestore.files.images import read_picture
from dictrestore.pipeline.pictures import restore
from dictrestore.pipeline.request import Request
from dictrestore.tasks import DENOISE
from dictrestore.tasks.planning import make_plan


@pytest.fixture(scope="session")
def photo():
    return np.asarray(Image.open(SAMPLES / "coffee.png"))[20:220, 160:400]


@pytest.fixture(scope="session")
def scene():
    return np.asarray(Image.open(SAMPLES / "camera.png"))[60:252, 150:342]


@pytest.fixture(scope="session")
def page():
    """Small print, with no room for an 8x8 block between its lines."""
    image, font = Image.new("L", (256, 192), 255), ImageFont.load_default(12)
    words = np.random.default_rng(0).choice(["atom", "patch", "sparse", "grain", "edge"], (14, 12))
    for row, line in enumerate(words):
        ImageDraw.Draw(image).text((1, 14 * row), " ".join(line), 0, font)
    return np.asarray(image)


@pytest.fixture
def denoised():
    """The whole result for an array or a file, by the quickest method."""

    def run(image, method="cascade", origin=None, **options):
        if not isinstance(image, np.ndarray):
            (page,) = read_picture(image, 10**8).pages
            image, origin = page.pixels, page.origin
        return restore(make_plan(Request(DENOISE, method, **options)), image, origin=origin)

    return run
