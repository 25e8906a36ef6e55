"""File formats, atomic writes and locks. This folder knows arrays and bytes, not problems."""
