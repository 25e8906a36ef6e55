"""Files that we keep: whole or not at all. This folder knows arrays and bytes, not problems."""
