"""A problem names its packages, and a PC that lacks them gets them from a folder of wheels."""

import importlib.util
import os
import subprocess
import sys

import numpy as np
import pytest
from filelock import FileLock
from support.lab import wait_until
from support.wheels import make_wheel, problem_needing

import paretolab as pl
from paretolab.common.packages.requirements import declared_in, lacking

FEW = ("--population", 8, "--evaluations", 16, "--no-surrogate")


@pytest.fixture
def index(tmp_path, monkeypatch):
    folder = tmp_path / "index"
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))
    # The folder has neither numpy nor paretolab, so this PC's own must do.
    code = "import numpy, lab_units\nVALUE = {} * lab_units.SCALE\nNUMPY = numpy.__file__"
    for version in (1, 2):
        needs = ["numpy>=2", "paretolab", "lab_units"]
        make_wheel(folder, "lab_steel", f"{version}.0", code.format(version), needs)
    make_wheel(folder, "lab_units", "1.0", "SCALE = 10")
    return folder


def test_one_client_serves_runs_that_need_different_versions(lab, index, private_home):
    client = lab.client(slots=2, once=False)
    for number, version in enumerate((1, 2, 1)):
        lab.write("model.py", problem_needing(f"lab-steel=={version}.0", "lab_steel"))
        lab.server("model.py", *FEW, "--out", number).finish()
        result = pl.load(lab.folder / str(number))
        assert (result.F[0, 0], result.failures) == (10 * version, 0)
    assert client.output.count("Installing lab-steel") == 2 and "Traceback" not in client.output
    assert not importlib.util.find_spec("lab_steel")
    python = next(private_home.glob("cache/paretolab/environments/*/bin/python"))
    numpy = subprocess.check_output([python, "-c", "import lab_steel; print(lab_steel.NUMPY)"])
    assert numpy.decode().strip() == np.__file__


def test_an_owner_can_forbid_it_and_the_others_work_on(lab, index, private_home):
    lab.write("model.py", problem_needing("lab-steel", "lab_steel"))
    server = lab.server("model.py", *FEW, "--out", "a")
    lab.client("--no-install", "--name", "strict")
    server.wait_for("strict cannot run the problem: This PC lacks lab-steel, and its owner has")
    assert not (private_home / "cache/paretolab/environments").exists()
    lab.client("--name", "easy")
    assert "Evaluations by client: easy" in server.finish()


def test_the_others_work_on_while_a_pc_installs(lab, index, tmp_path):
    lab.write("model.py", problem_needing("lab-steel", "lab_steel"))
    (busy := tmp_path / "slow/paretolab/environments").mkdir(parents=True)
    with FileLock(busy / ".lock"):
        server = lab.server("model.py", *FEW, "--out", "a")
        slow = lab.client("--name", "slow", env={"XDG_CACHE_HOME": str(tmp_path / "slow")})
        server.wait_for("slow joined")
        lab.client("--name", "quick")
        assert "fell silent" not in server.finish()
        slow.finish()
    wait_until(lambda: not lab.processes(), "the waiting slot to end")


def test_wheels_beside_a_toml_problem_travel_and_bring_their_programs(lab):
    code = "import sys\ndef main(): print('f =', 3 * float(sys.argv[1]))"
    make_wheel(lab.folder / "study/wheels", "lab_solver", "1.0", code, script="lab-solve")
    lab.write(
        "study/problem.toml",
        """
        requires = ["lab-solver"]
        commands = [["{python}", "-c", "import lab_solver"], ["lab-solve", "{x}"]]
        objectives = ["f"]
        variables.x = { type = "integer", lower = 2, upper = 5 }
        """,
    )
    lab.client()
    lab.server("study/problem.toml", "--out", "a").finish()
    assert pl.load(lab.folder / "a").F.tolist() == [[6]]
    assert pl.optimize(lab.folder / "study/problem.toml").F.tolist() == [[6]]


def test_a_file_that_imports_them_at_its_top_is_checked_run_and_resumed(lab, index):
    text = problem_needing("lab-steel<2", "lab_steel")
    lab.write("model.py", text.replace("import paretolab", "import lab_steel\nimport paretolab"))
    assert "f1 = 10" in lab.run("check", "model.py")
    lab.run("run", "model.py", *FEW, "--clients", 0, "--out", "a")
    (lab.folder / "model.py").unlink()
    assert "Installing" not in lab.run("resume", "a", "--evaluations", 24)
    assert (pl.load(lab.folder / "a").evaluations, pl.load(lab.folder / "a").F[0, 0]) == (24, 10)


def test_a_scripts_own_block_travels_with_its_pickled_function(lab, index):
    study = "print(pl.optimize(problem, clients=1, evaluations=8, surrogate=False).F[0, 0])"
    script = lab.write("study.py", problem_needing("lab-steel", "lab_steel") + study)
    assert subprocess.check_output([sys.executable, script], env=os.environ) == b"20.0\n"


def test_pips_indexes_are_all_searched_for_the_version(lab, monkeypatch):
    for name, version in (("INDEX_URL", "1.0"), ("EXTRA_INDEX_URL", "2.0")):
        make_wheel(
            page := lab.folder / name / "lab-steel", "lab_steel", version, f"VALUE = {version}"
        )
        [wheel] = (path.name for path in page.iterdir())
        (page / "index.html").write_text(f'<a href="{wheel}">{wheel}</a>')
        monkeypatch.setenv(f"PIP_{name}", page.parent.as_uri())
    monkeypatch.setenv("PIP_NO_INDEX", "0")
    path = lab.write("model.py", problem_needing("lab-steel==1.0", "lab_steel"))
    assert pl.optimize(path, evaluations=1).F[0, 0] == 1


@pytest.mark.parametrize("requirement", ["lab-unobtainium", "numpy<2"])
def test_what_cannot_be_installed_is_named(lab, index, private_home, requirement):
    make_wheel(index, "numpy", "1.0", "")  # with which paretolab cannot work
    lab.write("model.py", problem_needing(requirement, "lab_steel"))
    output = lab.run("run", "model.py", "--clients", 1, "--out", "a", status=1)
    assert f"Cannot install {requirement}." in output and "Traceback" not in output
    assert not list(private_home.glob("cache/paretolab/environments/[!.]*"))


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ('dependencies = ["--index-url=x"]', "does not name a package"),
        ('dependencies = "pandas"', "must be a list"),
        ("dependencies = [pandas]", "not TOML"),
    ],
)
def test_a_wrong_block_is_refused(tmp_path, block, message):
    (path := tmp_path / "model.py").write_text(f"# /// script\n# {block}\n# ///\n")
    with pytest.raises(pl.InputError, match=f"model.py: .*{message}"):
        pl.optimize(path)


def test_what_is_there_or_meant_for_another_system_is_not_lacking(tmp_path):
    wanted = ["NumPy>=2", "absent; os_name == 'java'", "pandas[plot]", "numpy<1", "rich[jupyter]"]
    text = f"\ufeff# /// script\r\n# dependencies = {wanted}\r\n#\r\n# ///\r\n"
    (path := tmp_path / "model.py").write_bytes(text.encode())
    without_widgets = [] if importlib.util.find_spec("ipywidgets") else ["rich[jupyter]"]
    assert lacking(declared_in(path)) == ["numpy<1", *without_widgets]
