"""The check before a submission: does the problem load as a PC would load it, and work once?"""

import re
import time
from collections.abc import Callable

from msgspec.structs import replace

from paretolab.check.diagnostics import designs_to_try
from paretolab.common.algorithms.own.calls import AlgorithmFault
from paretolab.common.algorithms.task import rng_for
from paretolab.common.errors import FOLDER_KEPT, InputError, RunError
from paretolab.common.protocol.orders import Setup
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.common.util.text import cause_of
from paretolab.engines.dry_run import DryRun, open_dry_run
from paretolab.request import RunRequest

PATIENCE_SECONDS = 20.0
# A problem may well fail for most of its designs.
FEWEST_TO_REFUSE = 3
MOST_DESIGNS = 30


def _try_algorithm(dry_run: DryRun, say: Callable[[str], None]) -> None:
    """Only a warning, since the parents are made up and the time is short."""
    try:
        dry_run.try_algorithm()
    except AlgorithmFault as fault:
        say(f"Warning: in a trial, {fault}")


def check_quickly(request: RunRequest, say: Callable[[str], None], way_around: str) -> None:
    """Refuse a problem that cannot load, or none of whose designs works here."""
    spec = request.source.problem.spec
    own_timeout = request.settings.timeout
    timeout = min(PATIENCE_SECONDS, own_timeout or PATIENCE_SECONDS)
    setup = Setup(spec, replace(request.settings, timeout=timeout, delay=0.0))
    failures = []
    with TemporaryFolder() as folder:
        try:
            with open_dry_run(request.source.bundle, setup, folder) as dry_run:
                if setup.settings.code:
                    _try_algorithm(dry_run, say)
                deadline = time.monotonic() + PATIENCE_SECONDS
                designs, _ = designs_to_try(request, MOST_DESIGNS, rng_for(setup.settings.seed))
                for design in designs:
                    if not (failed := dry_run.evaluate(design[None]).failures):
                        return
                    failures.append(failed[0])
                    if time.monotonic() > deadline:
                        break
        except RunError as error:
            raise InputError(f"{error} {way_around}") from None
    last = failures[-1]
    if last.kind == "timeout" and timeout != own_timeout:
        say(f"The problem loads. Its trial had not ended after {timeout:g} s, and was stopped.")
    elif len(failures) < FEWEST_TO_REFUSE:
        say(f"Warning: there was time for only a few trials, which failed: {cause_of(last.reason)}")
    else:
        reason = re.sub(rf"^{FOLDER_KEPT}.*\n", "", last.reason)
        raise InputError(
            f"All {len(failures)} designs that were tried failed, so nothing was submitted. Mend "
            f"the cause, or give designs that work with --initial. {way_around}\n{reason}"
        )
