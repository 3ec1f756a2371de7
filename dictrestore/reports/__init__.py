"""Results written as JSON, CSV, Markdown and HTML."""
