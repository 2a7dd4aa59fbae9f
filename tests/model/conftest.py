import pytest

import alcsym


@pytest.fixture
def load(tmp_path):
    """Load a model from the text of a file, which may be TOML or SBML."""

    def written(text, encoding="utf-8"):
        path = tmp_path / ("model.xml" if text.startswith("<") else "model.toml")
        path.write_bytes(text.encode(encoding))
        return alcsym.load(path)

    return written
