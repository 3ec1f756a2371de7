"""Results as JSON, CSV, Markdown and HTML. Start at `report`, which says what a report holds.

`writers` gives it each form. `html` is the page, with the drawings of `plot` and the pictures of
`previews`.
"""
