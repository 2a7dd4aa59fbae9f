import sys

from alcsym.cli import program

if __name__ == "__main__":
    sys.exit(program())
