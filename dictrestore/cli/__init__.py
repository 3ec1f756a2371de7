"""Parse, call, print. Modules here import the heavy layers late, so that help is quick."""

from dictrestore.cli.app import main

__all__ = ["main"]
