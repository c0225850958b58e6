"""Fetching the front's files while the front changes."""

import numpy as np
from support.designs import evaluated

import paretolab as pl
from paretolab.client.kept_files import KeptFiles, answer
from paretolab.common.record import key_of
from paretolab.server.collector import Collector
from paretolab.server.storage.kept_files import KeptFolder
from paretolab.server.storage.store import Store


class OnePc:
    """As much of an engine as the collector uses. Each answer comes at its next step."""

    def __init__(self, evaluations):
        self.evaluations, self.pieces = evaluations, []

    def holders(self):
        return {"pc"}

    def fetch_kept(self, client, request):
        self.pieces.append((client, answer(self.evaluations, request)))

    def kept_pieces(self):
        pieces, self.pieces = self.pieces, []
        return pieces


def test_a_design_that_leaves_the_front_in_mid_transfer_and_returns_gets_its_files(tmp_path):
    front = evaluated(pl.get_problem("schaffer"), np.array([[1.0]]))
    files, shape = KeptFiles(tmp_path / "pc"), tmp_path / "shape.txt"
    shape.write_text("round")
    files.put(key_of(front.X[0], 0, noisy=False), tmp_path, [shape])
    with Store.for_writing(tmp_path / "run") as store:
        collector = Collector(
            KeptFolder(store, pl.get_problem("schaffer").spec),
            OnePc(tmp_path / "pc"),
            False,
            reused=front.ids[:0],
        )
        for wanted in (front, front[:0], front, front):
            collector.want(wanted, non_dominated=front)
            collector.step(0.0)
    assert (tmp_path / "run/kept/0/shape.txt").read_text() == "round"
