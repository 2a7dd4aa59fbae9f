"""What to do: global sensitivity and optimal control. Nothing else in the library imports this."""
