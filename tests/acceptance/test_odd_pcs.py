"""A PC that gives other values is found on every engine, and in every kind of run."""

import csv
import os
import shutil
import threading

import pytest
from support.lab import REPOSITORY, TOKEN, evaluations, wait_until
from support.old_solver import OLD, PLATE, SEARCH, assert_right, wrong_rows
from support.standing_lab import StandingLab

import paretolab as pl


def start_pcs(lab, odd=OLD, **options):
    environments = {"a": None, "b": None, "old": odd}
    return [lab.client("--name", name, env=env, **options) for name, env in environments.items()]


def rows_in(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.simulator("ngspice")
def test_a_real_simulator_with_other_settings_is_caught_through_a_kill_of_the_server(lab):
    shutil.copytree(REPOSITORY / "examples/regulator", lab.folder / "regulator")
    start_up_file = lab.write("home/.spiceinit", "option tnom=80\n")
    arguments = ("regulator/problem.toml", *SEARCH, "--evaluations", 96)
    server = lab.server(*arguments, "--out", "o")
    start_pcs(lab, {"HOME": str(start_up_file.parent)}, slots=2)
    wait_until(lambda: evaluations(lab.folder / "o") >= 12)
    server.kill()
    server.wait()
    assert "Warning: old disagrees" in lab.server(*arguments, "--out", "o").finish()
    lab.run("run", *arguments, "--clients", 0, "--out", "alone")
    fronts = [(lab.folder / name / "front.csv").read_bytes() for name in ("o", "alone")]
    assert fronts[0] == fronts[1]


@pytest.mark.plots
def test_the_results_of_a_pc_that_changes_on_the_way_are_withdrawn(lab):
    midnight = lab.folder / "midnight"
    server = lab.server(lab.write("plate.py", PLATE), *SEARCH, "--evaluations", 480, "--out", "o")
    start_pcs(lab, OLD | {"SINCE": str(midnight)})
    wait_until(lambda: evaluations(lab.folder / "o") >= 200)
    midnight.touch()
    output = server.finish()
    assert "were withdrawn" in output and "Done: 480 evaluations" in output
    result = assert_right(lab.folder / "o")
    everything = result.to_pandas("all")
    assert not wrong_rows(everything.to_dict("records")) and "old" not in set(everything["client"])
    assert result.to_pandas()["confirmed by"].notna().all()
    assert "old disagrees" in (lab.folder / "o/report.html").read_text(encoding="utf-8")


def test_a_run_from_python_without_a_folder_goes_back_when_its_first_pc_is_outvoted(lab):
    problem = lab.write("plate.py", PLATE)
    given = {"surrogate": False, "population": 12, "evaluations": 480}
    joining = threading.Timer(0, lambda: [lab.client("--name", name) for name in "ab"])

    def let_the_others_join(result):
        if result.evaluations >= 24 and joining.ident is None:
            joining.start()

    lab.client("--name", "old", env=OLD)
    there = pl.optimize(
        problem, bind=lab.address, token=TOKEN, callback=let_the_others_join, **given
    )
    assert not wrong_rows(there.to_pandas("all").to_dict("records"))
    assert there.X.tobytes() == pl.optimize(problem, **given).X.tobytes()


def test_an_odd_pc_neither_refuses_a_continued_run_nor_spoils_its_studies(lab):
    problem = lab.write("plate.py", PLATE)
    lab.run("run", problem, *SEARCH, "--evaluations", 24, "--clients", 0, "--out", "o")
    start_pcs(lab, once=False)
    there = ("--bind", lab.address)
    assert "old disagrees" in lab.run("resume", "o", "--evaluations", 240, *there)
    chosen = assert_right(lab.folder / "o").ids[0]
    output = lab.run("sweep", problem, "--vary", "t=20", "--vary", "w=10", "--out", "s", *there)
    assert "old disagrees" in output and not wrong_rows(rows_in(lab.folder / "s/designs.csv"))
    assert "old disagrees" in lab.run("tolerance", "o", chosen, "--spread", "t=1%", *there)
    [designs] = lab.folder.glob("o/tolerances/*/designs.csv")
    assert not wrong_rows(rows_in(designs))


def test_a_shared_lab_names_it_in_its_log_and_its_queue(lab):
    standing = StandingLab(lab)
    standing.open()
    for name, env in {"a": None, "b": None, "old": OLD}.items():
        standing.pc(name, env=env)
    standing.submit(lab.write("plate/plate.py", PLATE), "plate", *SEARCH, "--evaluations", 480)
    standing.wait_for("old", "disagrees", among="pcs")
    standing.wait_for("plate", "done")
    assert "In plate of ann, old disagrees: it gives stress = " in standing.log
    assert "old disagrees: it gives stress = " in standing.ask("queue")
    assert "Warning: old disagrees" in standing.ask("fetch", "plate", "--out", "o")
    assert_right(lab.folder / "o")


@pytest.mark.xdist_group("dask")
def test_a_dask_worker_is_a_pc(lab, caplog):
    distributed = pytest.importorskip("distributed")
    problem = lab.write("plate.py", PLATE)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=3, **options) as cluster,
        distributed.Client(cluster) as dask,
    ):
        odd = min(dask.nthreads())
        dask.run(lambda: os.environ.update(OLD="1"), workers=[odd])
        result = pl.optimize(problem, dask=dask, surrogate=False, population=12, evaluations=240)
    assert not wrong_rows(result.rows)
    assert f"{odd.rpartition('/')[2]} disagrees" in caplog.text
