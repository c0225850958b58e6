"""Several commands, cores, seats, and the files that come back."""

import io
import json
import zipfile

import pytest
from support.lab import wait_until

import paretolab as pl
from paretolab.common import caps
from paretolab.server.storage.kept_files import KeptFolder
from paretolab.server.storage.store import Store

SHELL = """
commands = [
    ["sh", "-c", "echo <<x>> > mesh; echo 'solving {braces}' $GREETING; exit 3"],
    ["sh", "solve.sh", "{id}"],
]
templates = ["solve.sh"]
placeholders = "<< >>"
exit_codes = [0, 3]
fail_if = ["not converged"]
env = { GREETING = "on <<cores>> cores" }
keep = ["mesh", "plots"]
constraints = ["x <= 0.95"]
%s
[variables]
x = { lower = 0, upper = 1, step = 0.01, unit = "mm" }

[outputs]
a = { file = "mesh", column = 1 }
threads = { pattern = 'threads: (\\d+)' }
b = { expression = "1 - a" }

[objectives]
a = "min"
b = "min"
"""
KEEPING = """
import paretolab as pl

def function(x):
    import pathlib, time
    time.sleep(PAUSE)
    (FOLDER / "field.bin").write_bytes(repr(x).encode().ljust(SIZE))
    (FOLDER / "scratch").write_text("")
    return {"a": x, "b": (1 - x) ** 2 + (x > 0.7)}

variables = {"x": pl.Real(0, 1)}
problem = pl.Problem(function, variables=variables, objectives=["a", "b"], keep=["*.bin"])
"""


def program(lab, keys="", script=""):
    lab.write(
        "solve.sh", f"{script}\nmkdir plots; echo $1 > plots/id; echo threads: ${{OMP_NUM_THREADS}}"
    )
    return lab.write("problem.toml", SHELL % keys)


def keeping(lab, folder="pl.current_evaluation().folder", size=600_000, pause=0):
    text = KEEPING.replace("FOLDER", folder).replace("SIZE", str(size)).replace("PAUSE", str(pause))
    return lab.write("keeping.py", text)


def assert_has_the_fronts_files(folder):
    result = pl.load(folder)
    found = {path.relative_to(folder).as_posix(): path for path in folder.glob("kept/*/*")}
    assert len(result.ids) > 2 and found.keys() == {f"kept/{id}/field.bin" for id in result.ids}
    for id, row in zip(result.ids, result.rows, strict=True):
        assert float(found[f"kept/{id}/field.bin"].read_bytes()) == row["x"]


@pytest.mark.parametrize(("keys", "most"), [("cores = 2", 3), ("seats = 2", 2)])
def test_cores_and_seats_bound_the_evaluations_that_run_at_once(lab, keys, most):
    log = lab.folder / "log"
    path = program(lab, keys, f"echo 1 >> {log}; sleep 0.3; echo -1 >> {log}")
    clients = [lab.client(slots=slots) for slots in (4, 2)]
    lab.server(
        path, "--evaluations", 24, "--no-surrogate", "--population", 12, "--out", "run"
    ).finish()
    [client.finish() for client in clients]
    changes = list(map(int, log.read_text().split()))
    assert max(sum(changes[:end]) for end in range(len(changes))) == most
    result = pl.load(lab.folder / "run")
    assert {row["threads"] for row in result.rows} == {2 if "cores" in keys else 1}
    for id, row in zip(result.ids, result.rows, strict=True):
        assert float((lab.folder / f"run/kept/{id}/mesh").read_text()) == row["x"] == row["a"]
        assert (lab.folder / f"run/kept/{id}/plots/id").read_text() == f"{id}\n"


def test_a_python_function_gets_the_threads_of_its_cores(lab):
    def function(x):
        import os

        return {"f": x, "threads": int(os.environ["OMP_NUM_THREADS"])}

    given = {"variables": {"x": pl.Real(0, 1)}, "objectives": ["f"], "outputs": ["threads"]}
    result = pl.optimize(pl.Problem(function, cores=3, **given), clients=3, evaluations=2)
    assert result.rows[0]["threads"] == 3


@pytest.mark.parametrize(
    ("keys", "script", "reason"),
    [
        ("", "echo 'Step 7 not converged.' >&2", "Step 7 not converged."),
        ("", "echo 'mesh: not converged' >> mesh; exit 1", "mesh: not converged"),
        ("", "exit 1", "sh exited with status 1"),
        ("timeout = 0.3", "sleep 60", "No result within 0.3 s"),
    ],
)
def test_a_failure_has_the_programs_reason(lab, keys, script, reason):
    assert reason in lab.run("check", program(lab, keys, script), "--points", 1, status=1)


def test_check_shows_the_deck_and_where_each_value_came_from(lab):
    lab.write("first.csv", "x\n0.25")
    path = program(lab, "cores = 2", "# x is <<x:.3f>>")
    shown = " ".join(lab.run("check", path, "--initial", "first.csv", "--points", 1).split())
    for words in ("x = 0.25 mm", "> 1 # x is 0.250", "a 0.25 mesh, line 1", "b 0.75 = 1 - a"):
        assert words in shown
    assert "threads 2 stdout.txt, line 2" in shown and "Warning" not in shown
    lab.write("plots/id", "from a run by hand")
    path.write_text('files = ["plots"]' + path.read_text().replace('"mesh", "plots"', '"mseh"'))
    shown = lab.run("check", path, "--points", 1)
    assert "keep names mseh" in shown and "plots/id travels with the problem" in shown
    path.write_text(path.read_text().replace("threads: ", "thread count: "))
    assert "nearest is line 2: 'threads: 2'" in lab.run("check", path, "--points", 1, status=1)


@pytest.mark.parametrize("folder", ["pl.current_evaluation().folder", "pathlib.Path()"])
@pytest.mark.parametrize("clients", [0, 2])
def test_the_fronts_files_end_up_in_the_run_folder(lab, clients, folder):
    options = [
        "--evaluations",
        30,
        "--no-surrogate",
        "--population",
        10,
        "--archive",
        8,
        "--clients",
        clients,
    ]
    assert "Files of 8 designs" in lab.run("run", keeping(lab, folder), *options, "--out", "run")
    assert_has_the_fronts_files(lab.folder / "run")
    assert not (lab.folder / "run/evaluations").exists()


def test_files_come_back_from_dask_and_from_a_reused_run(lab):
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with Client(n_workers=1, threads_per_worker=1, **local) as dask:
        pl.optimize(keeping(lab), evaluations=10, dask=dask, out=lab.folder / "one")
    assert_has_the_fronts_files(lab.folder / "one")
    two = pl.optimize(keeping(lab), evaluations=3, reuse=lab.folder / "one", out=lab.folder / "two")
    assert two.ids.min() < 0
    assert_has_the_fronts_files(two.folder)


def test_files_are_fetched_while_their_pc_is_on_and_those_lost_are_named(lab):
    server = lab.server(keeping(lab, pause=0.1), "--evaluations", 40, "--out", "run")
    first = lab.client(env={"XDG_CACHE_HOME": str(lab.folder / "one")})
    early = wait_until(lambda: [*lab.folder.glob("run/kept/*[0-9]/field.bin")])[0]
    for path in lab.folder.glob("one/*/evaluations/*/.kept"):
        path.rename(path.with_name("gone"))
        path.write_text("as on a PC that has lost its disk")
    before = pl.load(lab.folder / "run").evaluations
    wait_until(lambda: pl.load(lab.folder / "run").evaluations > before + 10)
    first.kill()
    lab.client(env={"XDG_CACHE_HOME": str(lab.folder / "two")})
    said, result = server.finish(), pl.load(lab.folder / "run")
    assert early.exists() == (int(early.parent.name) in result.ids)
    lost = [id for id in result.ids if not (lab.folder / f"run/kept/{id}").exists()]
    assert 0 < len(lost) < len(result.ids) and f"ids are {', '.join(map(str, lost))}." in said
    assert f"paretolab evaluate run {lost[0]}" in said

    (lab.folder / "keeping.py").unlink()
    assert "same as in the run" in lab.run("evaluate", "run", lost[0])
    made = lab.folder / f"run/evaluated/{lost[0]}"
    x = json.loads((made / "evaluation.json").read_text())["values"]["x"]
    assert float((made / "field.bin").read_bytes()) == x and (made / "scratch").exists()
    assert "no evaluation 99" in lab.refused("evaluate", "run", 99)
    assert "not an empty folder" in lab.refused("evaluate", "run", 1, "--out", "run")


@pytest.mark.parametrize(
    ("limit", "words"), [("DESIGN_BYTES", "Left out for"), ("FRONT_BYTES", "limit of 1 MB")]
)
def test_the_files_stay_within_the_stated_sizes(lab, monkeypatch, caplog, limit, words):
    monkeypatch.setattr(caps, limit, 1_500_000 if limit == "FRONT_BYTES" else 500_000)
    pl.optimize(keeping(lab), evaluations=10, out=lab.folder / "run")
    assert len([*lab.folder.glob("run/kept/*/*")]) == (2 if limit == "FRONT_BYTES" else 0)
    assert words in caplog.text and "paretolab evaluate" in caplog.text


@pytest.mark.parametrize(
    "name", ["../x", "/x", "a/../../x", "C:\\x", "a\\..\\..\\x", "a:b", "NUL", "packed", "cut"]
)
def test_no_path_from_a_client_is_taken_on_trust(tmp_path, name):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED * (name == "packed")) as archive:
        archive.writestr(name, "text")
        archive.comment = b"[]"
    with Store.for_writing(tmp_path / "run") as store:
        kept = KeptFolder(store, pl.get_problem("schaffer").spec)
        kept.archive_of(1).write_bytes(content.getvalue()[10 * (name == "cut") :])
        assert not kept.unpack(1)
    assert {path.name for path in tmp_path.rglob("*") if path.is_file()} <= {"run.db", "run.lock"}


def test_a_run_with_limits_on_its_variables_gives_the_same_front_on_clients(lab):
    def function(x, y):
        return {"g": y - 0.8} | ({} if y > 0.8 else {"a": x, "b": 1 - x + y, "extra": x * y})

    problem = pl.Problem(
        function,
        variables={"x": pl.Real(0, 1), "y": pl.Real(0, 1, step=0.05)},
        objectives=["a", "b"],
        constraints=["g", "x + y >= 0.3"],
        outputs=["extra"],
        repair=lambda x, y: {"x": round(x, 3)},
    )
    for way in ({"surrogate": True, "batch": 20}, {"epoch": 3}):
        here, there = (
            pl.optimize(problem, evaluations=80, population=20, clients=n, **way) for n in (0, 2)
        )
        assert here.rows == there.rows and not there.failures
