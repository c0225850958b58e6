"""Two accounts with one home, as a lab's container and `docker compose exec` have."""

import os

import pytest

from paretolab.common.util import disk


@pytest.mark.parametrize("existing", ["", ".cache", ".cache/paretolab"])
def test_nobody_takes_the_cache_folder_in_anothers_home(tmp_path, monkeypatch, existing):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    (tmp_path / existing).mkdir(parents=True, exist_ok=True)
    assert disk.user_folder() == tmp_path / ".cache/paretolab"
    guest = os.getuid() + 1
    monkeypatch.setattr(os, "getuid", lambda: guest)
    assert disk.user_folder() == tmp_path / existing[:6] / f"paretolab-{guest}"
