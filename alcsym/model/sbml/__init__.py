"""SBML Levels 2 and 3, through python-libsbml."""
