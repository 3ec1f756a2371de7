"""What learning produces, and its file format."""

import json
import math
import os
import textwrap
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np

from dictrestore.core.arrays import Array, Floats
from dictrestore.core.atomic import atomic_write
from dictrestore.core.errors import MAX_MODEL_BYTES, InputError
from dictrestore.core.resources import MODELS

FORMAT_VERSION = 3
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_BARE_ADVICE = "save a dictionary from other software with numpy.save, as atoms.npy"


@dataclass(frozen=True, eq=False)
class Model:
    """A learned dictionary or operator.

    Attributes
    ----------
    method : The method that learned it.
    arrays : Its float32 arrays by name; docs/files.md lists them for each method.
    params : The parameters it was learned with.
    info : What learning measured, such as the coherence of an operator.
    """

    method: str
    arrays: Mapping[str, Floats] = field(repr=False)
    params: Mapping[str, Any] = field(default_factory=dict)
    info: Mapping[str, Any] = field(default_factory=dict)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to `path` as an ``.npz`` file, replacing any file there."""
        # The earliest that will do: 2 added tables of levels, and 3 cascades trained on pairs.
        version = 2 if any(name.endswith("_levels") for name in self.arrays) else 1
        version = 3 if any(name.startswith("blind_") for name in self.arrays) else version
        header = _Header(version, self.method, dict(self.params), dict(self.info))
        members = {"header": np.array(msgspec.json.encode(header).decode()), **self.arrays}
        with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
            for name, array in members.items():
                # A ZipInfo has a fixed date, so equal models are equal files.
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)


class _Header(msgspec.Struct):
    format: int
    method: str
    params: dict[str, Any]
    info: dict[str, Any] = {}


def read_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file. Whether its arrays suit its method is for the caller to check."""
    with _reading(path), zipfile.ZipFile(Path(path)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        if "header.npy" not in archive.namelist():
            raise InputError(f"not a dictrestore model: it has no header; {_BARE_ADVICE}")
        header = _parse_header(str(_read_array(archive, "header.npy")))
        members = [name for name in archive.namelist() if name != "header.npy"]
        arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in members}
        for name, array in arrays.items():
            if array.dtype.kind != "f" or not _fits_float32(array):
                raise InputError(f"damaged model: {name[:40]!r} must hold finite floats")
    arrays = {name: array.astype(np.float32, copy=False) for name, array in arrays.items()}
    return Model(header.method, arrays, header.params, header.info)


def read_bare_array(path: str | os.PathLike[str]) -> Array | None:
    """Return the numbers in a ``.npy`` file that stands for a model; None for another file."""
    with _reading(path), Path(path).open("rb") as stream:
        head = stream.read(np.lib.format.MAGIC_LEN)
        if head.startswith(_PICKLES):
            raise InputError(f"it is a pickle, which is never loaded; {_BARE_ADVICE}")
        if not head.startswith(np.lib.format.MAGIC_PREFIX):
            return None
        stream.seek(0)
        shape, dtype = read_array_header(stream)
        _check_size(math.prod(shape) * dtype.itemsize)
        stream.seek(0)
        array = np.lib.format.read_array(stream, allow_pickle=False)
        if dtype.kind not in "iuf" or not array.size or not _fits_float32(array):
            raise InputError("a dictionary must hold real numbers, with no NaN or infinity")
        return array


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever goes wrong in the block into an error that names the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # numpy's, as it tries to make sense of a bad header
            yield
    except InputError as error:
        raise InputError(f"{path}: {error.marked}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the model: {error.strerror or error}") from error
    except Exception as error:  # zipfile and numpy raise every kind of error on damaged data
        cause = textwrap.shorten(str(error)[:1000], 100, placeholder=" ...")
        raise InputError(f"{path}: not a dictrestore model, or damaged ({cause})") from error


def _check_size(size: int) -> None:
    if size > MAX_MODEL_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_MODEL_BYTES >> 20} MB")


def _fits_float32(array: Array) -> bool:
    return bool((np.abs(array) <= np.finfo(np.float32).max).all())


@cache
def shipped_model(name: str) -> Model:
    """Return one of the models that come with the package."""
    return read_model(MODELS / f"{name}.npz")


def _parse_header(text: str) -> _Header:
    fields = json.loads(text)
    version = fields.get("format") if isinstance(fields, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"model format {str(version)[:20]} is newer than this release reads "
            f"({FORMAT_VERSION}); upgrade dictrestore"
        )
    return msgspec.convert(fields, _Header)


def read_array_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and type of a ``.npy`` array, to be judged before it is loaded."""
    npy = np.lib.format
    major, _ = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded")
    return shape, dtype


def _read_array(archive: zipfile.ZipFile, name: str) -> Floats:
    with archive.open(name) as member:
        shape, dtype = read_array_header(member)
        # zipfile compares the checksum only once a member has been read to its end.
        spare = archive.getinfo(name).file_size - member.tell() - math.prod(shape) * dtype.itemsize
        if spare:
            fault = "shorter" if spare < 0 else "longer"
            raise InputError(f"damaged model: {name[:40]} is {fault} than its header says")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
