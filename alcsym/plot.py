"""Figures for notebooks. Importing this module loads matplotlib, which `import alcsym` does not."""

from alcsym.figures.flow_diagram import diagram
from alcsym.figures.page import panels, show, style
from alcsym.figures.series import series

__all__ = ["diagram", "panels", "series", "show", "style"]
