import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dictrestore.simulate import volumes


@given(st.integers(0, 10_000))
def test_every_drawn_stack_is_fit_to_train_on(seed):
    rng = np.random.default_rng(seed)
    scene = volumes.volume(rng, side=20)
    before = scene.copy()
    frames = volumes.movie(lambda side: rng.uniform(0, 255, (side, side)), rng, 4, 16)
    for pages in volumes.slices(scene, rng, 4, 16), frames:
        pages = volumes.with_events(pages, rng)
        assert pages.shape == (4, 16, 16)
        assert pages.dtype == np.float32
        assert np.abs(pages).max() < 5000
    assert np.array_equal(scene, before)
