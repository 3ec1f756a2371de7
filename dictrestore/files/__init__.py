"""Images, masks and configs on disk."""
