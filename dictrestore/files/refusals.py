"""Files that people will try and that are not read: each is named, with a way to convert it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from dictrestore.core.errors import InputError

_BIO_FORMATS = "convert it to OME-TIFF with Bio-Formats' bfconvert, or in Fiji"
_IMAGEMAGICK = "convert it to PNG or TIFF, for instance with ImageMagick"
_DCM2NIIX = "convert it to NIfTI with dcm2niix, or to TIFF with bfconvert or Fiji"
_RAW2OMETIFF = "convert it to OME-TIFF with raw2ometiff, or save its array with numpy.save"
_H5PY = "save its array as .npy with h5py, or convert it to TIFF with bfconvert"
_ZARR_FILES = (".zarray", ".zgroup", "zarr.json")


@dataclass(frozen=True)
class Refusal:
    """A kind of file that is recognised only to tell the user what to do with it."""

    name: str
    remedy: str
    signature: bytes  # a regular expression for the first bytes
    extensions: tuple[str, ...] = ()  # for the variants that have no signature
    is_picture: bool = True  # as a rule. If not, it is passed over when it is found in a folder

    @property
    def message(self) -> str:
        """Return the text of the error."""
        fault = "it is a camera raw file" if self is CAMERA_RAW else f"{self.name} is not supported"
        return f"{fault}; {self.remedy}"


CAMERA_RAW = Refusal(
    "camera raw",
    "develop it to a 16-bit TIFF or PNG first",
    rb"IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|....ftypcrx |II\x1a\0\0\0HEAPCCDR|FOVb|\0MRM",
)
# Early ones open as a JPEG 2000 file does, and are told from it by its reader.
ND2 = Refusal("Nikon ND2", _BIO_FORMATS, rb"\xda\xce\xbe\x0a", (".nd2",))
ZARR = Refusal("Zarr", _RAW2OMETIFF, rb'\s*\{.*"zarr_format"', (".zarr", ".zarr.zip"), False)
# Without its preamble, DICOM begins with the length of a group, or with a tag that holds text.
_BARE_DICOM = rb"[\2\x08]\0(\0\0(UL|\x04\0\0\0)|..(CS|UI|OB))"
_GATAN = rb"\0\0\0(\x03.{4}|\x04.{8})\0\0\0[\0\1][\0\1][\0\1](\0{3}|\0{7})[^\0][\x14\x15]"

# These may begin as a TIFF or an MRC file does, so they are looked for before those.
DISGUISED = (
    Refusal("DICOM", _DCM2NIIX, rb".{128}DICM[\0\2\x08]\0"),
    # Its width and height, and later its mark, in either byte order.
    Refusal("DeltaVision DV", _BIO_FORMATS, rb"(..\0\0){2}.{88}\xa0\xc0|(\0\0..){2}.{88}\xc0\xa0"),
)
OTHERS = (
    CAMERA_RAW,
    Refusal("DICOM", _DCM2NIIX, _BARE_DICOM, (".dcm", ".dicom")),
    Refusal("Zeiss CZI", _BIO_FORMATS, rb"ZISRAWFILE", (".czi",)),
    ND2,
    Refusal("Leica LIF", _BIO_FORMATS, rb"\x70\0\0\0....\x2a", (".lif",)),
    Refusal("Gatan DM3 or DM4", _BIO_FORMATS, _GATAN, (".dm3", ".dm4")),
    Refusal("OpenEXR", _IMAGEMAGICK, rb"v/1\x01"),
    Refusal("PAM", _IMAGEMAGICK, rb"P7\n"),
    Refusal("HDF5", _H5PY, rb"(.{512})?\x89HDF\r\n\x1a\n", (".h5", ".hdf5"), is_picture=False),
    ZARR,
    Refusal("Photoshop PSD", _IMAGEMAGICK, rb"8BPS\0[\1\2]", is_picture=False),
    Refusal("Radiance HDR", _IMAGEMAGICK, rb"#\?(RADIANCE|RGBE)", is_picture=False),
    Refusal("JPEG XR", _IMAGEMAGICK, rb"II\xbc\x01", is_picture=False),
    Refusal("PDF", "take its pictures out with pdfimages", rb"%PDF-", is_picture=False),
    Refusal("NRRD", "save it as NIfTI in 3D Slicer", rb"NRRD000\d", is_picture=False),
    Refusal("XISF", "save it as FITS in PixInsight or Siril", rb"XISF0100", is_picture=False),
)


def find_refusal(refusals: tuple[Refusal, ...], head: bytes, name: str) -> Refusal | None:
    """Return the refusal that fits a file's first bytes or, failing that, its name."""
    by_content = (each for each in refusals if re.match(each.signature, head, re.DOTALL))
    by_name = (each for each in refusals if name.lower().endswith(each.extensions))
    return next(by_content, None) or next(by_name, None)


def animated(name: str) -> InputError:
    """Return the error for an animation in the format of this name."""
    return InputError(f"it is an animated {name}; export its frames as separate images")


def is_zarr(folder: Path) -> bool:
    """Return whether a folder is one Zarr store, rather than a folder of pictures."""
    return any(os.path.lexists(folder / name) for name in _ZARR_FILES)
