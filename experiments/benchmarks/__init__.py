"""Each script writes the page of its name in docs/results."""
