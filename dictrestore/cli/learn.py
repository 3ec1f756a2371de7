"""`dictrestore learn`."""

import time
from dataclasses import replace
from pathlib import Path

from dictrestore.cli.console import as_flags, complain
from dictrestore.cli.options import ATOMS_PNG, TaskFlags, flag, method_flag, sigma_flag
from dictrestore.core.errors import UsageError
from dictrestore.tasks import LEARN


class Command(TaskFlags):
    """Learn a model from your own pictures, for use with --model."""

    task = LEARN
    examples = (
        "learn photos/ -o orth.npz --atoms-png atoms.png",
        "learn cells/ -o cells.npz --method ksvd --sigma 5%",
        "learn short/ --targets long/ -o camera.npz --minutes 1",
        "learn still.tif --repeats -o scope.npz",
        "learn clean/ -o mine.npz --method cascade --minutes 10",
        "learn sharp/ -o x3.npz --method anchored --scale 3",
    )

    out: str | None = flag("--output -o MODEL.npz", "The model file to write.")
    method: str | None = method_flag(LEARN)
    targets: Path | None = flag(
        "--targets DIR",
        "Train a denoiser on pairs: DIR has a clean picture, or a second noisy exposure, under "
        "the name of each input.",
    )
    repeats: bool = flag(
        "--repeats", "Train a denoiser on inputs whose frames all show one still scene."
    )
    atoms_png: Path | None = ATOMS_PNG
    sigma: str | None = sigma_flag(
        "The noise that the model will meet. Default: the images' own, and at least 4%; "
        "a cascade learns every level."
    )
    scale: int | None = flag("--scale 2|3|4", "For --method anchored: the factor. Default: 2.")
    minutes: float | None = flag(
        "--minutes N", "Train a cascade for this long. Ctrl-C saves the best so far."
    )
    model: Path | None = flag("--model FILE.npz", "Go on learning from this model.")

    def run(self) -> int:
        """Learn and save the model, and return the exit status."""
        from dictrestore.batch.describing import training_facts
        from dictrestore.batch.inputs import find_inputs
        from dictrestore.batch.options import Batch
        from dictrestore.batch.outputs import refuse_existing, refuse_replacing
        from dictrestore.batch.pipes import piped
        from dictrestore.batch.training import train_on_files
        from dictrestore.cli.reporting import Reporter
        from dictrestore.cli.requests import plan_as_config, step_from_flags
        from dictrestore.core.atomic import prepare_output
        from dictrestore.files.atoms import check_sheet_name, is_atom_sheet, write_atoms
        from dictrestore.pipeline.idle import idle_options
        from dictrestore.reports.previews import atoms_preview
        from dictrestore.reports.report import Result, results_report
        from dictrestore.tasks.learn import model_atoms
        from dictrestore.tasks.recipes import as_stored, digests, model_digests

        step = step_from_flags(self)
        plan = step.plan
        if self.print_config:
            print(plan_as_config(plan), end="")
            return 0
        out, atoms_png = Path(self.out or ""), self.atoms_png
        if self.out and out.suffix.lower() != ".npz":
            raise UsageError(f"{out}: a model's name must end in .npz, as in -o MODEL.npz")
        if not (self.inputs and self.out):
            raise UsageError("name at least one INPUT, and the model to write with -o MODEL.npz")
        if atoms_png:
            check_sheet_name(atoms_png)
        reporter = Reporter(self.reports, self.quiet)
        blank = Result(input=", ".join(self.inputs), output=str(out), task="learn")
        if self.skip_existing and out.exists():
            reporter.prepare([self.config, self.model, *map(Path, self.inputs)])
            reporter.console.say(f"skipped, as {out} exists")
            reporter.write(results_report("learn", [replace(blank, status="skipped")]))
            return 0
        outputs = [path for path in (out, atoms_png) if path]
        if not self.overwrite:
            refuse_existing(outputs, "--overwrite")
        with piped(self.inputs, Batch(**self.given(Batch))) as pipes:
            # An earlier sheet among the pictures is passed over, and may be replaced.
            excluded = [*filter(is_atom_sheet, outputs), *filter(None, [self.targets])]
            inputs = find_inputs(pipes.names, self.recursive, excluded)
            targets = find_inputs([str(self.targets)], True) if self.targets else []
            needed = [*filter(None, [self.config]), *(each.path for each in inputs + targets)]
            refuse_replacing(outputs, needed)
            reporter.prepare([self.model, *needed, *outputs])
            for path in outputs:
                prepare_output(path)
            started = time.perf_counter()
            with reporter.console.progress():
                training = train_on_files(plan, inputs, targets, pipes.batch)
        for warning in (warnings := [*map(as_flags, [*idle_options(plan), *training.advice])]):
            complain(warning, "warning")
        seconds, results = time.perf_counter() - started, []
        for path, error in training.errors.items():
            failure = Result(input=str(path), task="learn", status="failed", error=as_flags(error))
            results.append(pipes.finish(failure))
            complain(pipes.worded(error))
        if model := training.model:
            model.save(out)
            if atoms_png:
                write_atoms(atoms_png, model_atoms(model))
            count = len(inputs) - len(training.errors)
            reporter.console.say(
                f"{out}: {model.method}, from {count} file{'s' * (count > 1)}, {seconds:.2f} s"
            )
            for label, text in training_facts(model.info):
                reporter.console.say(f"  {label}: {text}")
            files = {"output": out, **{str(path): path for path in needed}}
            results.append(
                replace(
                    blank,
                    method=model.method,
                    params=model.params,
                    sigma=model.info.get("sigma"),
                    seconds=seconds,
                    warnings=warnings,
                    objective=training.objective or None,
                    previews=atoms_preview(model_atoms(model)) if reporter.needs_previews else {},
                    recipe=as_stored([step]),
                    sha256=digests(files) | model_digests([step]) if self.reports else None,
                )
            )
        reporter.write(results_report("learn", results))
        if model and model.info.get("stopped") == "interrupted":
            raise KeyboardInterrupt
        return int(bool(training.errors))
