"""The optimization loop, the programs that it is compiled to, and the host code that drives it."""
