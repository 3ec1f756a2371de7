"""The tasks, one folder each. In a folder, start at `task.py`: it is what happens to a picture.

`planning` checks a request against the table in `methods`, and `learn` and `models` make and open
models. `recipes` reads lists of steps, and `steps` runs them. A task may use `denoise.task` and
`denoise.methods`, and nothing else of a sibling. Reading the table below imports no numpy, so help
and completion stay quick.
"""

from dictrestore.pipeline.task import Task

DENOISE = Task(
    "denoise",
    "nonlocal",
    "dictrestore.tasks.denoise.task:cut_into_pieces",
    "denoised",
    options=("noise", "strength", "grain", "depth", "separately"),
)
INPAINT = Task(
    "inpaint",
    "nonlocal",
    "dictrestore.tasks.inpaint.task:cut_into_pieces",
    "inpainted",
    needs_mask=True,
    options=("strength", "depth", "grow", "mask_from", "sensitivity"),
)
SUPERRES = Task(
    "superres",
    "cascade",
    "dictrestore.tasks.superres.task:cut_into_pieces",
    "{size}",
    former_method="anchored",
    enlarges=True,
    options=("strength", "depth", "scale", "width", "height"),
)
DEBLUR = Task(
    "deblur",
    "cascade",
    "dictrestore.tasks.deblur.task:cut_into_pieces",
    "deblurred",
    needs_psf=True,
    options=("strength", "depth", "psf", "gamma", "voxel_size"),
)
LEARN = Task("learn", "orth", options=("scale", "minutes", "targets", "repeats"))

TASKS = {task.name: task for task in (DENOISE, INPAINT, SUPERRES, DEBLUR, LEARN)}

# A regular expression for the tag of any output.
_SIZE_PATTERN = r"x[1-8](?:\.\d+)?|[wh]\d+(?:h\d+)?"
TAG_PATTERN = "|".join(task.tag.format(size=_SIZE_PATTERN) for task in TASKS.values() if task.tag)
