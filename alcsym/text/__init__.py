"""Results as plain text, Markdown and LaTeX."""
