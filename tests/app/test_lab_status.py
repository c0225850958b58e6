"""How a lab stands, as it is read from its folder."""

import os
import time

import pytest
from filelock import FileLock
from msgspec.structs import replace

from paretolab.common import VERSION
from paretolab.common.protocol.messages import PcReport
from paretolab.common.protocol.requests import LabState, ListedPc, ListedRun
from paretolab.lab.describing import describe_lab
from paretolab.server.lab.log import LabLog
from paretolab.server.lab.pcs import ABSENT_SECONDS, Pcs, disconnected
from paretolab.server.lab.sharing import SlotSharing
from paretolab.server.lab.state_file import StateFiles, lock_of, stored_state
from paretolab.view.data.lab_status import read_lab

IDLE = ListedPc("pc1", "10.0.0.2", "idle", 2, {}, [])
WORKING = replace(IDLE, state="working", working={"wing": 2})


@pytest.fixture
def files(tmp_path):
    """Those of a lab that this process holds."""
    (tmp_path / ".lab").mkdir()
    with FileLock(lock_of(tmp_path)):
        yield StateFiles(tmp_path)


@pytest.mark.parametrize(("pc", "state"), [(IDLE, "open"), (WORKING, "frozen")])
def test_a_silent_lab_is_frozen_only_if_it_had_work(tmp_path, files, pc, state):
    earlier = LabState(time.time() - 3600, [], [pc], "10.0.0.1:5555", os.getpid())
    files.store(earlier)
    assert read_lab(tmp_path).situation.state == state
    files.store(replace(earlier, time=time.time()))
    assert read_lab(tmp_path).situation.state == "open"
    assert (stored_state(tmp_path).time == earlier.time) == (pc is IDLE)


def test_old_runs_are_counted_and_the_latest_are_listed(tmp_path, files):
    runs = [ListedRun(f"run{number}", "ann", "done", submitted=number) for number in range(500)]
    runs[3].ended = time.time()
    runs[4].state = "queued"
    files.store(LabState(time.time(), runs, [IDLE]))
    lab = read_lab(tmp_path)
    text = describe_lab(lab)
    assert all(f" run{number} " in text for number in (3, 4, 499)) and " run5 " not in text
    assert "--json also lists 479 runs" in text and len(lab.as_json()["runs"]) == 500


def test_a_lab_forgets_a_pc_that_is_long_gone_or_is_back(tmp_path):
    pcs = Pcs(SlotSharing(), LabLog(tmp_path, lambda line: None))
    retired = disconnected(replace(IDLE, name="retired"), time.time() - ABSENT_SECONDS - 1, "")
    pcs.go_on_from(LabState(time.time(), [], [IDLE, retired]))
    assert [(pc.name, pc.state) for pc in pcs.listed({})] == [("pc1", "disconnected")]
    for id, now in (("killed", 0.0), ("started again", 5.0)):
        pcs.note(id.encode(), IDLE.address, PcReport(id, "pc1", VERSION, 1, 1, ""), now)
    pcs.expire(10.0, time.time())
    assert [(pc.name, pc.state) for pc in pcs.listed({})] == [("pc1", "idle")]
