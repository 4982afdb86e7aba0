"""What a result stores of its equations and their inputs, so that no others may continue it."""
