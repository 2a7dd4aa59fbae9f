"""Read observations from tables, as people save them."""
