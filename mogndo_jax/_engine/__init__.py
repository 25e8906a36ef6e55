"""The one loop, the programs that it is compiled to, and what drives it from the host."""
