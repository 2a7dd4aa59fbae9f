"""Figures for notebooks. Importing this module loads matplotlib, which `import alcsym` does not."""

from alcsym.display.charts import series
from alcsym.display.figures import panels, show, style
from alcsym.display.flows import diagram

__all__ = ["diagram", "panels", "series", "show", "style"]
