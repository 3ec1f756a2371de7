"""What is done once for every method: checks, scaling, channels and tiles."""
