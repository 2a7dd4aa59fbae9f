"""One file for each kind of picture. Importing one loads matplotlib."""
