"""Image files and configs, in and out. Start at `images.py`.

`picture` is what a file holds, `formats` the table of formats, and `conversion` fits a picture to
one of them. Each format has a module or a folder, named in that table. Whatever a file held that
the output will not is named in a note, with the helpers in `chatter`.
"""
