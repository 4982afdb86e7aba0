"""Pictures, movies and reports. None needs a display."""
