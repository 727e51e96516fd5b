"""Unmodified clients and job queues, on default settings and with no hash tags."""
