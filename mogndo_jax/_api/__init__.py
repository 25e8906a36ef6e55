"""The entry points: arguments become a job, the engine drives it, and a result comes back."""
