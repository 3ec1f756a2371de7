import numpy as np
import pytest
import tifffile

import dictrestore


def test_renaming_an_axis_names_the_step_that_is_lost(run):
    metadata = {"axes": "TYX", "finterval": 0.25}
    tifffile.imwrite("a.tif", np.ones((5, 8, 8), np.float32), imagej=True, metadata=metadata)
    result = run("denoise a.tif --sigma 0 --axes ZYX")
    assert (result.status, "step of 0.25 s along T is not kept" in result.err) == (0, True)
    with pytest.warns(dictrestore.RestorationWarning, match="along T is not kept"):
        assert "T" not in dictrestore.read("a.tif", axes="ZYX").spacing
