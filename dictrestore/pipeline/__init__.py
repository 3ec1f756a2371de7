"""What every task shares. Start at `pictures`, which takes a `Picture` in and gives one back.

`request` holds the options, `axes` and `depth` shape the input and the result, and `source` hands
out a page's valid pixels on the 0-255 scale of `scaling`. A task cuts its work into `pieces` and
`tiles`, and `assemble` puts the tiles together. Nothing here names a task.
"""
