"""The options that concern files, each declared once. Those of pixels are in `pipeline.request`."""

from dataclasses import dataclass
from pathlib import Path

from dictrestore.core.errors import MAX_PIXELS


@dataclass(frozen=True, kw_only=True)
class Batch:
    """The options of a whole call. The command line fills them by name, and each job has them."""

    out: str | None = None
    format: str | None = None
    quality: int | None = None
    recursive: bool = False
    overwrite: bool = False
    skip_existing: bool = False
    save_mask: str | None = None  # a file or a folder, as are the next three
    save_psf: str | None = None
    save_residual: str | None = None
    reference: Path | None = None
    max_pixels: int = MAX_PIXELS
    jobs: int | None = None
    scheduler: str | None = None
    previews: bool = False  # whether a report needs pictures
    hashes: bool = False  # whether there is a report, which needs the files' digests
