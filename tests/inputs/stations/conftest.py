import json

import pytest

import evagents as ev


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "file.csv").write_text(text, encoding="utf-8", newline="")
        return ev.read_stations(tmp_path / "file.csv", **options)

    return read
