import numpy as np

from dictrestore.cascade.training.examples import Crops
from dictrestore.cascade.training.jpeg_examples import jpeg_example


def test_damage_is_of_the_order_of_one_unit():
    rng = np.random.default_rng(0)
    picture = 128 + rng.normal(0, 3, (1, 96, 96)).cumsum(axis=2).astype(np.float32)
    examples = [jpeg_example(Crops([picture], 1), rng) for _ in range(20)]
    assert {each.damaged.shape for each in examples} == {(4, 64, 64)}
    assert {each.dtype for example in examples for each in example[:2]} == {np.dtype(np.float32)}
    assert 0.3 < np.median([np.std(each.damaged - each.clean) for each in examples]) < 3
