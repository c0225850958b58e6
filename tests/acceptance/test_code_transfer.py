"""A problem's code and data reach clients that do not have them."""

import subprocess
import sys

import pytest

import paretolab as pl
from paretolab.client.transport.file_cache import FileCache
from paretolab.common.errors import InputError
from paretolab.common.protocol.bundle import copy_files, digest_of
from paretolab.common.protocol.messages import Manifest


def test_siblings_and_data_reach_the_client_and_are_cached_by_content(lab, private_home):
    table = "3" + " " * 2_500_000  # several chunks
    lab.write("work/data/load.txt", table)
    lab.write("work/secret.txt", "not declared")
    lab.write("work/physics/__init__.py", "from .units import KILO\n")
    lab.write("work/physics/units.py", "KILO = 1000\n")
    lab.write("work/lazy.py", "OFFSET = 7\n")
    lab.write(
        "work/model.py",
        "import os, physics, paretolab as pl\n"
        "def model(x):\n"
        "    import lazy\n"
        "    load = float(open('data/load.txt').read())\n"
        "    return load * physics.KILO + lazy.OFFSET, os.path.exists('secret.txt')\n"
        "one = pl.Problem(model, bounds=([0], [1]), objectives=2, files=['data'])\n"
        "other = pl.Problem(sum, bounds=([0], [1]), objectives=1)\n",
    )
    client = lab.client()
    lab.server("work/model.py:one", "--evaluations", 5, "--out", "a").finish()
    client.finish()
    assert pl.load(lab.folder / "a").F.tolist() == [[3007, 0]]
    cache = private_home / "cache/paretolab"
    assert (cache / "files" / digest_of(table.encode())).read_text() == table
    assert not list(cache.glob("running/*")) and not list(lab.folder.glob("pc-*/*"))


def test_a_script_without_a_main_guard(lab):
    lab.write("helper.py", "def twice(x):\n    return 2 * x\n")
    script = lab.write(
        "script.py",
        "import helper, paretolab as pl\n"
        "print('script started')\n"
        "SHIFT = 4\n"
        "f = lambda x: helper.twice(SHIFT) + x\n"
        "problem = pl.Problem(f, bounds=([0], [1]), objectives=1)\n"
        "print(pl.optimize(problem, evaluations=20, initial=[0], surrogate=False, clients=2).F)\n",
    )
    ran = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert (ran.stdout, ran.stderr) == ("script started\n[[8.]]\n", "")
    # The same script also serves as PROBLEM, and does not start a run of its own.
    assert "[[8.]]" not in lab.run(
        "run", script, "--clients", 1, "--evaluations", 20, "--no-surrogate"
    )


def test_a_function_with_no_file_as_in_a_notebook(tmp_path):
    (tmp_path / "helper.py").write_text("ANSWER = 42\ndef answer():\n    return ANSWER\n")
    cell = (
        "import helper, paretolab as pl\n"
        "problem = pl.Problem(lambda x: helper.answer(), bounds=([0], [1]), objectives=1)\n"
        "print(pl.optimize(problem, evaluations=20, clients=1, surrogate=False).F)\n"
    )
    assert subprocess.check_output([sys.executable, "-c", cell], cwd=tmp_path) == b"[[42.]]\n"


@pytest.mark.parametrize("name", ["../up", "/root", "a/../../up", "..\\up", "C:up", "\\up", ""])
def test_no_file_is_written_outside_its_folder(tmp_path, name):
    with pytest.raises(InputError, match="outside"):
        copy_files(Manifest("file", files={name: "0" * 64}), tmp_path, tmp_path / "inside")
    assert [path.name for path in tmp_path.rglob("*")] == ["inside"]


def test_a_damaged_cache_entry_is_not_trusted(tmp_path):
    cache, digest = FileCache(tmp_path), digest_of(b"code")
    (tmp_path / digest).write_bytes(b"code")
    assert cache.get(digest, tmp_path / "copy")
    (tmp_path / digest).write_bytes(b"cod")
    assert not cache.get(digest, tmp_path / "copy") and not list(tmp_path.iterdir())
