"""What each release offered is still there. Later releases may only add to it.

fixtures/surface-VERSION.json is what `surface` returned on that release, and is never renewed.
"""

import inspect
import json
from pathlib import Path

import msgspec
import pytest
import typer

import dictrestore
from dictrestore.cli.app import app
from dictrestore.pipeline.request import CONFIG_KEYS
from dictrestore.tasks.methods import get_method, method_names, method_tasks

RELEASES = {
    path.stem.removeprefix("surface-"): json.loads(path.read_text())
    for path in sorted((Path(__file__).parent / "fixtures").glob("surface-*.json"))
}
every_release = pytest.mark.parametrize("released", RELEASES.values(), ids=RELEASES)


def every(part):
    cases = {f"{v}-{name}": (each, name) for v, each in RELEASES.items() for name in each[part]}
    return pytest.mark.parametrize(("released", "name"), cases.values(), ids=cases)


def surface():
    functions = {name: getattr(dictrestore, name) for name in dictrestore.__all__}
    functions |= {"coding.omp": dictrestore.coding.omp, "Model.save": dictrestore.Model.save}
    return {
        "names": dictrestore.__all__,
        "signatures": {
            name: [
                [each.name, each.kind.name, repr(each.default)]
                for each in inspect.signature(function).parameters.values()
            ]
            for name, function in functions.items()
            if not name.endswith(("Error", "Warning"))
        },
        "flags": {
            name: {
                flag: "several" if each.multiple else "switch" if each.is_flag else "one"
                for each in command.params
                for flag in each.opts
                if flag.startswith("-")
            }
            for name, command in typer.main.get_command(app).commands.items()
        },
        "tasks": {name: list(method_tasks(name)) for name in method_names()},
        "params": {
            name: list(msgspec.to_builtins(get_method(name).params())) for name in method_names()
        },
    }


@pytest.fixture(scope="module")
def now():
    return surface()


@every_release
def test_names(released, now):
    assert set(released["names"]) <= set(now["names"])
    for error in dictrestore.UsageError, dictrestore.InputError:
        assert issubclass(error, dictrestore.DictrestoreError)
    assert issubclass(dictrestore.DictrestoreError, ValueError)


@every("signatures")
def test_arguments_keep_their_order_and_defaults_and_new_ones_are_optional(released, name, now):
    old, required = released["signatures"][name], repr(inspect.Parameter.empty)
    # An argument that was required may since have become optional.
    new = [
        was if (was := [*each[:2], required]) in old else each for each in now["signatures"][name]
    ]
    assert [each for each in new if each in old] == old
    positional = [each for each in old if each[1] != "KEYWORD_ONLY"]
    assert new[: len(positional)] == positional
    assert all(each[2] != required for each in new if each not in old)


@every("flags")
def test_flags(released, name, now):
    assert released["flags"][name].items() <= now["flags"][name].items()


@every("tasks")
def test_methods_keep_their_tasks_and_parameters(released, name, now):
    for part in "tasks", "params":
        assert set(released[part][name]) <= set(now[part][name])


def test_config_keys(run):
    lines = ["method: goal", "preset: fast", "sigma: 5%", "strength: 0.5", "scale: 3"]
    lines += ["data_range: 100", "seed: 7", "iterations: null"]
    Path("config.yaml").write_text("\n".join(lines))
    assert set(lines) <= set(run("superres --config config.yaml --print-config").out.splitlines())
    assert all(set(each.get("config keys", ())) <= set(CONFIG_KEYS) for each in RELEASES.values())


@every_release
def test_report_fields(released, run, save, noisy):
    save("a.png", noisy)
    report = json.loads(run("denoise a.png --method dct --report - --report a.csv").out)
    assert {"format", "version", "results"} <= set(report)
    columns = released["report"]
    assert set(columns) <= set(report["results"][0])
    assert Path("a.csv").read_text().splitlines()[0].split(",")[: len(columns)] == columns
