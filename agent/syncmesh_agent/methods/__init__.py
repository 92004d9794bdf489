"""The iterations that agents can run: one file each."""
