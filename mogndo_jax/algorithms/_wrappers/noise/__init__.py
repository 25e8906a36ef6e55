"""Search under noise: average, refresh lucky values, and report only means of fresh draws."""
