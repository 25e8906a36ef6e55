"""The parts that every search shares, and the `Wall` between a search and the problem."""
