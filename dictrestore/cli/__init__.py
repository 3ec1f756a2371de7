"""Flags in, text out. Start at `options`, which declares flags, and `restoring`, which runs them.

`app` lists the commands and turns errors into exit statuses. The modules that it imports load the
lower layers only inside functions, so that help and completion do not wait for numpy.
"""

from dictrestore.cli.app import main

__all__ = ["main"]
