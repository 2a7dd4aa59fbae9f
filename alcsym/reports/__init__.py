"""Run the notebooks, and turn them into a site."""
