"""Algorithms that hold another, and add gradients, the averaging of noise or cheap constraints."""
