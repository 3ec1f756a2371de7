"""What every task shares. Start at `pictures`, which takes a `Picture` in and gives one back.

`request` holds the options, and `axes` and `depth` shape the input and the result. `padding` adds
to the missing pixels, and `source` hands out the valid ones on the 0-255 scale of `scaling`. A task
cuts its work into `pieces`, and those into `tiles`. Nothing here names a task.
"""
