"""What the shared code needs to know of a task. It imports no numpy, so help stays quick."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Task:
    """One row of the table in `dictrestore.tasks`."""

    name: str  # of its command and its function, and its key in `Method.solvers`
    default_method: str
    # "module:function" that cuts its work on a picture into pieces; see `pictures.restore_picture`.
    entry: str = ""
    tag: str = ""  # its output is NAME.TAG.EXT; a task without one makes a model, not a picture
    former_method: str = ""  # the default of an earlier release, whose parameters still choose it
    needs_mask: bool = False
    needs_psf: bool = False
    enlarges: bool = False  # the result is larger than the input
    options: tuple[str, ...] = ()  # those of `Request` that it uses, and some other task does not
