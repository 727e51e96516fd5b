"""`scripts/soak`: `traffic` makes the load, and `main` watches the servers under it."""
