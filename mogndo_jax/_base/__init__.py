"""The lowest layer: argument checks, hashes, random numbers, tracing and control of XLA."""

VERSION = "0.5.0"
