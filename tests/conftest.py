"""Pictures and settings that all tests share."""

import numpy as np
import pytest
from hypothesis import settings
from PIL import Image

from dictrestore.core.resources import SAMPLES

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def grey():
    """A read-only 96x112 uint8 photograph."""
    return np.asarray(Image.open(SAMPLES / "camera.png").crop((200, 120, 312, 216)))


@pytest.fixture(scope="session")
def colour():
    """A read-only 64x80 uint8 RGB photograph."""
    return np.asarray(Image.open(SAMPLES / "chelsea.png").crop((130, 80, 210, 144)))
