import hashlib
import json

import pandas as pd
import pytest

import evagents
from evagents.files.cache import cached, fingerprint


@pytest.fixture
def prepare(tmp_path, monkeypatch):
    monkeypatch.setenv("EVAGENTS_CACHE", str(tmp_path))

    def make():
        make.calls += 1
        return {"corners": pd.DataFrame({"weight": [1.5, 2.5, 4.0]})}, ["3 corners kept"]

    make.calls = 0
    return make


def test_a_flipped_bit_anywhere_in_the_cache_only_costs_time(prepare, tmp_path):
    key = fingerprint("city")
    cached(key, prepare)
    cached(key, prepare)
    assert prepare.calls == 1
    flips = [(path, at) for path in sorted(tmp_path.glob("*/*")) for at in range(0, path.stat().st_size, 47)]
    for path, at in flips:
        data = bytearray(path.read_bytes())
        data[at] ^= 1
        path.write_bytes(data)
        tables, notes = cached(key, prepare)
        assert (tables["corners"]["weight"].tolist(), notes) == ([1.5, 2.5, 4.0], ["3 corners kept"])
    assert prepare.calls == 1 + len(flips)


def test_an_entry_without_checksums_is_not_used(prepare, tmp_path):
    key = fingerprint("city")
    assert key != hashlib.sha256(json.dumps([evagents.__version__, ["city"]]).encode()).hexdigest()
    (tmp_path / key[:32]).mkdir()
    (tmp_path / key[:32] / "index.json").write_text('{"tables": [], "notes": ["stale"]}')
    assert cached(key, prepare)[1] == ["3 corners kept"]
