"""The examples in docs/sparse.md run as written."""

import json
import re
from pathlib import Path

import numpy as np

PAGE = (Path(__file__).parents[2] / "docs" / "sparse.md").read_text(encoding="utf-8")
*EXAMPLES, PLUGIN = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def test_the_examples_on_a_matrix():
    names = {}
    for example in EXAMPLES:
        exec(example, names)
    assert names["recovered"] >= 0.9
    errors = (names["filled"] - names["signals"])[names["missing"]]
    assert np.sqrt(np.mean(errors**2)) < 0.5 * names["signals"].std()
    assert names["atoms"].shape == (50, 20)


def test_the_plugin_gets_a_row_in_bench(run):
    Path("mine.py").write_text(PLUGIN)
    command = re.search(r"```sh\ndictrestore (.*)\n", PAGE)[1]
    result = run(command, "--report", "-")
    assert result.status == 0, result.err
    scores = {row["label"]: row["psnr"] for row in json.loads(result.out)["results"]}
    assert scores["mine.py:denoise"] > scores["dct"]
