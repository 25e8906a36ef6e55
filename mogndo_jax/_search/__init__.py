"""What every search is made of, and the wall that keeps the problem outside it."""
