import csv
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from dictrestore.reports.report import Plot, Report, Result, printable, results_report
from dictrestore.reports.writers import as_csv, as_html, as_json, as_markdown

PIECES = [
    "<b>",
    "</td>",
    '"',
    "&amp;",
    "|",
    "\\",
    "`",
    "*a*",
    "_a_",
    "[a](b)",
    "\n",
    "\x1b[31m",
    "=",
    "@",
    "é",
    "\udcff",
]
hostile_names = st.lists(st.sampled_from(PIECES), min_size=1, max_size=6).map("".join)


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts, self.sources = [], [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def report_on(name):
    base = results_report(
        "denoise", [Result(input=name, task="denoise", error=name, previews={name: b""})]
    )
    return Report(name, base.results, base.tables, [Plot(name, {name: (1.0, 30.0)})], base.problems)


@given(hostile_names)
@pytest.mark.parametrize(
    "render", [as_html, lambda r: MarkdownIt("js-default", {"html": True}).render(as_markdown(r))]
)
def test_names_stay_text_in_markup(render, name):
    page = Parsed(render(report_on(name)))
    assert page.tags == Parsed(render(report_on("plain"))).tags
    assert printable(name) in page.texts


@given(hostile_names)
def test_names_stay_text_in_data(name):
    assert json.loads(as_json(report_on(name)).encode())["results"][0]["input"] == name
    (row,) = csv.DictReader(io.StringIO(as_csv(report_on(name))))
    assert row["input"].removeprefix("'") == printable(name)
    assert row["input"][0] not in "=+-@"


def test_names_stay_text_in_the_terminal(run, save, grey):
    save("\x1b[31m[bold]a.png", grey)
    assert run("denoise . --sigma 0").out.startswith(r"\x1b[31m[bold]a.png -> ")


def test_the_page_holds_its_own_pictures(run, save, grey, noisy):
    save("a.png", noisy), save("clean.png", grey)
    assert (
        run(
            "denoise a.png --reference clean.png --report r.html --report r.md --report r.csv"
        ).status
        == 0
    )
    sources = Parsed(Path("r.html").read_text()).sources
    assert len(set(sources)) == 4
    assert all(source.startswith("data:image/png") for source in sources)
    assert "a.denoised.png" in Path("r.md").read_text()
    assert "a.denoised.png" in Path("r.csv").read_text()


def page_of(**fields):
    return as_html(results_report("denoise", [Result(input="a", task="denoise", **fields)]))


def test_each_view_has_its_own_slider():
    captions = ["before", "restored", "from the side: before", "from the side: restored"]
    page = Parsed(page_of(previews=dict.fromkeys(captions, b"")))
    assert (page.tags.count("input"), page.texts.count("from the side")) == (2, 1)


@pytest.mark.parametrize(
    ("across", "cells", "text"),
    [
        ([[2, 4, 8], [2, None, 2]], 5, "sigma 2 to 8<"),
        ([[0.0]], 1, "sigma 0<"),
        (None, 0, ""),
    ],
)
def test_the_noise_is_mapped_with_its_range(across, cells, text):
    page = page_of(previews={"before": b"", "restored": b""}, noise={"across": across})
    assert Parsed(page).tags.count("rect") == cells
    assert text in page


def test_what_was_assumed_has_fields_of_its_own():
    assumed = [{}, {"padding": 0.125, "gamma": "srgb"}]
    report = results_report("a", [Result(input="a", task="a", assumed=each) for each in assumed])
    assert json.loads(as_json(report))["results"][1].items() >= assumed[1].items()
    assert [row["padding"] for row in csv.DictReader(io.StringIO(as_csv(report)))] == ["", "0.125"]
    assert "12.5% padding, gamma srgb" in Parsed(as_html(report)).texts


@given(st.lists(st.floats(-1e12, 1e12, width=64).map(lambda x: round(x, 9)), min_size=2))
def test_the_objective_is_plotted_with_higher_values_higher(objective):
    points = re.search('<polyline points="(.*?)"', page_of(objective=objective))[1].split()
    heights = [-float(point.split(",")[1]) for point in points]
    assert [height for _, height in sorted(zip(objective, heights, strict=True))] == sorted(heights)
    assert (heights[0] != heights[-1]) or abs(objective[0] - objective[-1]) <= np.ptp(
        objective
    ) / 99
