import warnings

import pytest

from bayesvine.data.reading.read import read_table
from bayesvine.messages import DataWarning


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file and read it, leaving the warnings to `attrs["notes"]`."""

    def save_and_read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return read_table(path, **options)

    return save_and_read
