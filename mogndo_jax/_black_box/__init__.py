"""Problems that JAX cannot trace: ordinary Python, or evaluations done elsewhere."""
