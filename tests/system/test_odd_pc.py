"""One PC of three has an older solver, on a real server."""

import csv
import io
import json

from support.old_solver import OLD, PLATE, SEARCH, assert_right

import paretolab as pl


def test_it_is_named_everywhere_and_the_front_is_that_of_the_others(lab):
    problem = lab.write("plate.py", PLATE)
    server = lab.server(problem, *SEARCH, "--evaluations", 240, "--out", "o")
    for name, env in (("old", OLD), ("a", None), ("b", None)):
        lab.client("--name", name, slots=2, env=env)
    output = server.finish()
    verdict = "old disagrees, and is set aside: it gives stress = "
    assert f"Warning: {verdict}" in output and "That design has t = " in output
    assert "The largest difference between PCs that agree was 0; 0.5% is allowed." in output
    result = assert_right(lab.folder / "o")
    alone = pl.optimize(problem, surrogate=False, population=12, evaluations=240)
    assert result.X.tobytes() == alone.X.tobytes()

    assert verdict in lab.run("status", "o")
    status = json.loads(lab.run("status", "o", "--json"))
    states = {client["name"]: client["state"] for client in status["clients"]}
    assert states == {"a": "disconnected", "b": "disconnected", "old": "disagrees"}
    assert "t = " not in status["disagreements"][0]  # a lab's open page shows this
    rows = list(csv.DictReader(io.StringIO(lab.run("export", "o", "--what", "all"))))
    assert {row["client"] for row in rows} <= {"a", "b", "(remembered)"}
    on_front = (row for row in rows if int(row["id"]) in result.ids and row["confirmed by"])
    assert {(row["client"], row["confirmed by"]) for row in on_front} == {("a", "b"), ("b", "a")}
    assert "confirmed by" in result.to_pandas()
