"""Case files, turned into the library's objects."""
