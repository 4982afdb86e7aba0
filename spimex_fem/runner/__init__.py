"""A whole run: files, progress, signals and the closing summary."""
