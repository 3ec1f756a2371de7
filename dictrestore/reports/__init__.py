"""Results as JSON, CSV, Markdown and HTML. Start at `report`, which says what a report holds.

`writers` gives it each form. The HTML page has the drawings of `plot` and pictures of `previews`.
"""
