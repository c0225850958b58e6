"""The package that runs is the one that was named, whatever else of that name a PC has."""

import functools
import hashlib
import http.server
import os
import shutil
import site
import ssl
import subprocess
import sys
import threading
import venv

import pytest
from support.wheels import make_installed, make_wheel, script_block

import paretolab as pl
from paretolab.common.packages.environment import environment_for, place_in
from paretolab.common.protocol.messages import Manifest

FEW = ("--population", 4, "--evaluations", 4, "--no-surrogate", "--out", "a")
PINNED = 'dependencies = ["lab-steel==2.0"]'
SOURCES = ('dependencies = ["lab-steel"]', "[tool.uv.sources]")
STUDY = "print(pl.optimize(problem, evaluations=4, surrogate=False).F[0, 0])"
INSTALL_STEEL = """
import pathlib
from paretolab.common.packages.environment import environment_for
from paretolab.common.protocol.messages import Manifest
environment_for(Manifest("builtin", requires=["lab-steel"]), pathlib.Path())
"""


def model(*block, top="", first="pass", options=""):
    """Its first objective is the package's `VALUE`."""
    return f"""{script_block(*block)}
import sys
import paretolab as pl
{top}

def function(x):
    {first}
    import lab_steel
    return lab_steel.VALUE, x[0]

problem = pl.Problem(function, bounds=([0], [1]), objectives=2, {options})
"""


def values(lab, folder="a"):
    return set(pl.load(lab.folder / folder).F[:, 0])


class PC:
    """An environment that sees this one's packages, and can be given more."""

    def __init__(self, lab):
        venv.create(folder := lab.folder / "pc", symlinks=True)
        self.packages = place_in(folder, "purelib")
        self.python = str(place_in(folder, "scripts") / "python")
        lines = (f"import site; site.addsitedir({each!r})\n" for each in site.getsitepackages())
        (self.packages / "base.pth").write_text("".join(lines))
        self.run = functools.partial(lab.run, python=[self.python])

    def script(self, path):
        return subprocess.run([self.python, path], capture_output=True, text=True, cwd=path.parent)


@pytest.fixture
def pc(lab):
    return PC(lab)


@pytest.fixture
def stranger(lab, monkeypatch):
    """The PCs' index, in which somebody else has a package of the same name."""
    make_wheel(folder := lab.folder / "index", "lab_steel", "9.0", "VALUE = 9")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))
    return folder


@pytest.fixture
def website(lab, monkeypatch):
    """The address at which the test's folder is served."""
    monkeypatch.delenv("UV_OFFLINE")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=lab.folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_path_source_travels_to_a_lab_and_stays_in_the_run_folder(lab, stranger):
    wheel = make_wheel(lab.folder / "our lib", "lab_steel", "2.0", "VALUE = 2")
    source = f'lab-steel = {{ path = "../our lib/{wheel.name}" }}'
    lab.write("study/model.py", model(*SOURCES, source))
    server = lab.server("study/model.py", *FEW)
    server.wait_for("paretolab client")
    wheel.unlink()
    lab.client(slots=2)
    server.finish()
    elsewhere = {"XDG_CACHE_HOME": str(lab.folder / "elsewhere")}
    lab.run("resume", "a", "--evaluations", 8, "--clients", 0, env=elsewhere)
    assert set(pl.load(lab.folder / "a").to_pandas("all")["f1"]) == {2}


def test_a_file_that_is_built_again_is_installed_again(lab, pc):
    make_installed(pc.packages, "lab_steel", "2.0", "VALUE = 1")
    for value in (2, 3):
        wheel = make_wheel(lab.folder / "dist", "lab_steel", "2.0", f"VALUE = {value}")
        lab.write("model.py", model(f'dependencies = ["lab-steel @ {wheel.as_uri()}"]'))
        pc.run("run", "model.py", *FEW, "--out", value, "--clients", 1)
        assert values(lab, str(value)) == {value}


def test_a_url_is_fetched_for_each_run_and_its_hash_is_checked(lab, stranger, website):
    for value in (2, 3):
        wheel = make_wheel(lab.folder, "lab_steel", "2.0", f"VALUE = {value}")
        url = f"{website}/{wheel.name}"
        lab.write("model.py", model(*SOURCES, f'lab-steel = {{ url = "{url}" }}'))
        lab.run("run", "model.py", *FEW, "--out", value, "--clients", 1)
        assert values(lab, str(value)) == {value}
    url += f"#sha256={hashlib.sha256(b'another').hexdigest()}"
    lab.write("model.py", model(f'dependencies = ["lab-steel @ {url}"]'))
    assert "Cannot install" in lab.run("run", "model.py", *FEW, "--clients", 1, status=1)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_git_source_follows_its_branch(lab, stranger, monkeypatch):
    monkeypatch.delenv("UV_OFFLINE")
    system = 'requires = []\nbuild-backend = "backend"\nbackend-path = ["."]'
    lab.write("repo/pyproject.toml", f"[build-system]\n{system}")
    backend = "def build_wheel(to, *_, **__): shutil.copy(NAME, to); return NAME"
    source = f'lab-steel = {{ git = "{(lab.folder / "repo").as_uri()}", branch = "ours" }}'
    lab.write("model.py", model(*SOURCES, source))
    git = ["git", "-C", lab.folder / "repo", "-c", "user.name=a", "-c", "user.email=a@b"]
    for value in (2, 3):
        wheel = make_wheel(lab.folder / "repo", "lab_steel", "2.0", f"VALUE = {value}")
        lab.write("repo/backend.py", f"import shutil\nNAME = {wheel.name!r}\n{backend}")
        for words in ("init -b ours", "add -f .", "commit -m next"):
            subprocess.run([*git, *words.split()], check=True, capture_output=True)
        lab.run("run", "model.py", *FEW, "--out", value, "--clients", 1)
        assert values(lab, str(value)) == {value}


def test_wheels_win_over_the_pcs_build_and_over_the_index(lab, pc, stranger):
    code = "import lab_units, lab_extra\nVALUE = 2 * lab_units.SCALE"
    make_wheel(lab.folder / "wheels", "lab_steel", "2.0", code, ["lab_units", "lab_extra"])
    make_wheel(lab.folder / "wheels", "lab_units", "1.0", "SCALE = 10")
    make_installed(pc.packages, "lab_steel", "2.0", "VALUE = 1")
    make_installed(pc.packages, "lab_units", "1.0", "SCALE = 1")
    make_wheel(stranger, "lab_units", "9.0", "SCALE = 9")
    make_wheel(stranger, "lab_extra", "1.0", "")
    lab.write("model.py", model('dependencies = ["lab-steel"]'))
    pc.run("run", "model.py", *FEW, "--clients", 0)
    assert values(lab) == {20}


def test_untidy_packages_of_the_pc_do_not_stop_an_installation(lab, pc):
    make_installed(pc.packages, "lab_odd", "1.0-local build", "")
    make_installed(pc.packages, "lab_units", "1.0-1", "", ["six (>=1.0.*"])
    (pc.packages / "lab_empty-1.0.dist-info").mkdir()
    make_wheel(lab.folder / "wheels", "lab_steel", "2.0", "VALUE = 2", ["lab_units"])
    lab.write("model.py", model(PINNED))
    pc.run("run", "model.py", *FEW, "--clients", 1)
    assert values(lab) == {2}


def test_a_command_gets_the_installed_package_before_pythonpath(lab):
    make_wheel(lab.folder / "wheels", "lab_steel", "2.0", "VALUE = 2")
    lab.write("modules/lab_steel/__init__.py", "VALUE = 1")
    lab.write("modules/lab_own.py", "SCALE = 10")
    code = "import lab_steel, lab_own; print('f =', lab_steel.VALUE * lab_own.SCALE)"
    lab.write(
        "problem.toml",
        f"""
        requires = ["lab-steel==2.0"]
        commands = [["{{python}}", "-c", "{code}", "{{x}}"]]
        objectives = ["f"]
        variables.x = {{ type = "integer", lower = 2, upper = 5 }}
        """,
    )
    lab.run("run", "problem.toml", "--out", "a", env={"PYTHONPATH": str(lab.folder / "modules")})
    assert values(lab) == {20}


@pytest.mark.parametrize(
    ("stray", "first", "command"),
    [
        ("study/lab_steel.py", "pass", ("run", *FEW, "--clients", 0)),
        ("modules/lab_steel/__init__.py", "pass", ("check",)),
        ("late/lab_steel.py", "sys.path.insert(0, LATE)", ("run", *FEW, "--clients", 1)),
    ],
)
def test_a_pc_on_which_a_module_hides_the_package_says_so(lab, pc, stray, first, command):
    make_installed(pc.packages, "lab_steel", "2.0", "VALUE = 2")
    lab.write(stray, "VALUE = 1")
    top = f"LATE = {str(lab.folder / 'late')!r}"
    lab.write("study/model.py", model(PINNED, top=top, first=first))
    modules = {"PYTHONPATH": str(lab.folder / "modules")}
    output = pc.run(command[0], "study/model.py", *command[1:], env=modules, status=1)
    assert "cannot run the problem: `import lab_steel` gives" in output
    assert "Done" not in output and "Traceback" not in output


def test_a_module_that_hides_the_package_late_ends_a_run_in_process(lab, pc):
    make_installed(pc.packages, "lab_steel", "2.0", "VALUE = 2")
    late = lab.write("late/lab_steel.py", "VALUE = 1").parent
    lab.write("model.py", model(PINNED, first=f"sys.path.insert(0, {str(late)!r})"))
    output = pc.run("run", "model.py", *FEW, "--clients", 0, status=2)
    assert "`import lab_steel` gives" in output and "Done" not in output


def test_the_server_loads_and_repairs_with_the_named_version(lab, pc):
    make_installed(pc.packages, "lab_steel", "1.0", "VALUE = 1")
    make_wheel(lab.folder / "wheels", "lab_steel", "2.0", "VALUE = 2")
    top = "def repair(x):\n    import lab_steel\n    return [lab_steel.VALUE / 10]"
    lab.write("model.py", model(PINNED, top=top, options="repair=repair"))
    pc.run("run", "model.py", *FEW, "--clients", 1)
    assert pl.load(lab.folder / "a").F.tolist() == [[2, 0.2]]


def test_a_version_that_the_caller_has_imported_does_not_evaluate(lab, pc):
    make_installed(pc.packages, "lab_steel", "1.0", "VALUE = 1")
    make_wheel(lab.folder / "wheels", "lab_steel", "2.0", "VALUE = NEW = 2")
    caller = f"import lab_steel, paretolab as pl\nproblem = 'model.py'\n{STUDY}"
    lab.write("model.py", model(PINNED, top="import lab_steel"))
    assert pc.script(lab.write("caller.py", caller)).stdout == "2.0\n"
    lab.write("model.py", model(PINNED, top="from lab_steel import NEW"))
    assert (
        "This process has already imported lab_steel" in pc.script(lab.folder / "caller.py").stderr
    )


def test_a_script_evaluates_with_its_pin_or_is_refused_for_having_used_another(lab, pc):
    make_installed(pc.packages, "lab_steel", "1.0", "VALUE = 1")
    make_wheel(lab.folder / "wheels", "lab_steel", "2.0", "VALUE = 2")
    assert pc.script(lab.write("study.py", model(PINNED) + STUDY)).stdout == "2.0\n"
    ran = pc.script(lab.write("study.py", model(PINNED, top="import lab_steel") + STUDY))
    assert "names lab-steel==2.0, but has imported another lab_steel" in ran.stderr
    assert not ran.stdout


def test_a_script_does_not_continue_a_run_with_other_packages(lab, pc, stranger):
    make_wheel(stranger, "lab_steel", "2.0", "VALUE = 2")
    text = model(PINNED) + STUDY.replace("evaluations=4", "evaluations=4, out='a'")
    assert pc.script(lab.write("study.py", text)).stdout == "2.0\n"
    ran = pc.script(lab.write("study.py", text.replace("==2.0", "==9.0")))
    assert "the packages that it names" in ran.stderr


def test_a_pc_that_has_the_very_wheel_needs_no_installing_and_no_slot(lab, pc):
    make_installed(pc.packages, "lab_steel", "2.0", "VALUE = 2")
    make_wheel(lab.folder / "wheels", "lab_steel", "2.0", "VALUE = 2")
    lab.write("model.py", model(PINNED))
    output = pc.run("run", "model.py", *FEW, "--clients", 0, env={"PARETOLAB_NO_INSTALL": "1"})
    assert values(lab) == {2} and "in-process" in output


def test_dask_workers_get_the_named_source(lab, stranger):
    distributed = pytest.importorskip("distributed")
    wheel = make_wheel(lab.folder / "lib", "lab_steel", "2.0", "VALUE = 2")
    path = lab.write("model.py", model(*SOURCES, f'lab-steel = {{ path = "lib/{wheel.name}" }}'))
    cluster = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1"}
    with distributed.Client(**cluster, dashboard_address="127.0.0.1:0") as dask:
        result = pl.optimize(path, dask=dask, evaluations=4, surrogate=False)
    assert result.F[0, 0] == 2


def test_a_client_with_another_python_says_so(lab):
    old = "import sys\nif 'paretolab.client.slots.main' in sys.orig_argv:\n"
    old += "    import paretolab.client.slots.messages, paretolab.client.slots.worker\n"
    old += "    sys.version_info = (3, 10, 9)"
    lab.write("old/sitecustomize.py", old)
    lab.write("model.py", model('requires-python = ">=3.11"'))
    server = lab.server("model.py", *FEW)
    lab.client("--name", "old", env={"PYTHONPATH": str(lab.folder / "old")})
    server.wait_for("old cannot run the problem: The problem needs Python >=3.11, and this is")


def test_the_server_says_that_a_client_is_installing_which_holds_up_no_other(lab):
    make_wheel(lab.folder / "wheels", "lab_steel", "2.0", "VALUE = 2")
    lab.write("model.py", model(PINNED))
    os.mkfifo(stall := lab.folder / "constraints.txt")  # uv waits until this is written
    server = lab.server("model.py", *FEW)
    slow = lab.client("--name", "slow", env={"UV_CONSTRAINT": str(stall)})
    server.wait_for("slow is installing packages")
    slow.wait_for("Installing lab-steel")
    make_wheel(lab.folder / "other/wheels", "lab_steel", "3.0", "VALUE = 3")
    assert environment_for(Manifest("builtin", requires=["lab-steel==3.0"]), lab.folder / "other")
    stall.write_text("")
    assert "Done" in server.finish()


@pytest.mark.root
@pytest.mark.simulator("openssl")
def test_a_mirror_is_trusted_whose_authority_only_the_system_knows(lab):
    def certify(name, *options):
        new = ["req", "-x509", "-newkey", "ed25519", "-noenc", "-subj", f"/CN={name}"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run(["openssl", *new, *files, *options], cwd=lab.folder, check=True)

    certify("campus")
    extensions = ("-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE")
    certify("mirror", "-CA", "campus.pem", "-CAkey", "campus.key", *extensions)
    lab.write("store/ca-certificates.crt", (lab.folder / "campus.pem").read_text())
    make_wheel(lab.folder / "lab-steel", "lab_steel", "2.0", "VALUE = 2")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(lab.folder / "mirror.pem", lab.folder / "mirror.key")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=lab.folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as mirror:
        mirror.socket = tls.wrap_socket(mirror.socket, server_side=True)
        threading.Thread(target=mirror.serve_forever, daemon=True).start()
        settings = {name: os.environ[name] for name in ("PATH", "XDG_CACHE_HOME")} | {
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_INDEX_URL": f"https://127.0.0.1:{mirror.server_port}",
            "PIP_RETRIES": "0",
            "UV_NO_CONFIG": "1",
        }
        installing = [sys.executable, "-c", INSTALL_STEEL]
        with_store = ["unshare", "--mount", "sh", "-c", 'mount --bind store /etc/ssl/certs && "$@"']
        options = {"cwd": lab.folder, "env": settings, "capture_output": True, "text": True}
        untrusted = subprocess.run(installing, **options)
        trusted = subprocess.run([*with_store, "sh", *installing], **options)
        mirror.shutdown()
    assert untrusted.returncode and "certificate" in untrusted.stderr
    assert not trusted.returncode, trusted.stderr
