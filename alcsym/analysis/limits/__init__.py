"""Limits of time and memory on a heavy step."""
