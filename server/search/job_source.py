"""What the scheduler sees of a search, a study or a check: each is a source of jobs."""

from abc import ABC, abstractmethod

from paretolab.common.algorithms.job import Job
from paretolab.common.algorithms.surrogate.defaults import Pace
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Evaluations, Provenance
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.search.checkpoint import Checkpoint, FinalDesigns, final_designs
from paretolab.server.search.elements import RecordReader
from paretolab.server.search.stopping import Stopping
from paretolab.server.search.termination import StopReason


class JobSource(ABC):
    """Issues jobs, and absorbs their results."""

    @abstractmethod
    def issue(self, wanted: int = 0) -> list[Job]:
        """The jobs that can start now. Free slots could take `wanted` more designs."""

    @abstractmethod
    def absorb(self, job: Job, results: Evaluations) -> None:
        """Take results that one of its jobs has just been told."""

    def expects_failure(self, id: int) -> bool:
        """Whether this design is known to fail, so that one more failure needs no proof."""
        return False


class DesignSource(JobSource):
    """A search or a study: the source of the designs that a run records and its budget counts.

    Failures that the user wants done again keep their ids, and come before anything else.
    """

    def __init__(
        self, spec: Spec, stopping: Stopping, saved: Checkpoint, reused: Population
    ) -> None:
        self.spec = spec
        self.stopping = stopping
        self.reused = reused  # designs that are known already
        self.redo: dict[int, Floats] = dict(saved.redo)  # those failures, until they are back
        self._is_redo_issued = False

    def issue(self, wanted: int = 0) -> list[Job]:
        """The jobs that can start now."""
        if not self.redo:
            return self._new_jobs(wanted)
        if self._is_redo_issued:
            return []
        self._is_redo_issued = True
        return [Job(self.spec, id, design[None]) for id, design in self.redo.items()]

    def absorb(self, job: Job, results: Evaluations) -> None:
        """Take results that one of its jobs has just been told."""
        if not self.redo:
            self._absorb_new(job, results.ids)
            return
        del self.redo[job.first_id]
        self._replace_failure(job.children())
        if not self.redo:
            self.stopping.check(self.spent)

    @abstractmethod
    def _new_jobs(self, wanted: int) -> list[Job]: ...

    @abstractmethod
    def _absorb_new(self, job: Job, ids: Indices) -> None: ...

    @abstractmethod
    def _replace_failure(self, result: Population) -> None: ...

    # How far it has come.

    @property
    @abstractmethod
    def issued(self) -> int:
        """The ids below this have been handed out."""

    @property
    @abstractmethod
    def spent(self) -> int:
        """The designs that it has merged."""

    @property
    def unissued(self) -> int:
        """The ids that the budget still has."""
        return self.stopping.id_limit - self.issued

    @property
    def left(self) -> int:
        """The designs that the budget still has, with those that are out."""
        return self.stopping.id_limit - self.spent

    @property
    def stop_reason(self) -> StopReason | None:
        """Why it is over, if it is."""
        return self.stopping.reason

    def note_time(self, elapsed: float) -> None:
        """Take the running time so far. It cuts no redoing short."""
        self.stopping.note_time(elapsed, may_stop=not self.redo)

    # What it has found.

    @property
    @abstractmethod
    def archive(self) -> Archive:
        """The non-dominated designs among those that it has merged."""

    @property
    @abstractmethod
    def population(self) -> Population:
        """The designs that it breeds from, or else its best."""

    @abstractmethod
    def unmerged(self) -> Population:
        """The results that it has absorbed, and that the archive and the population lack."""

    @abstractmethod
    def checkpoint(self) -> Checkpoint:
        """What a restarted server needs, besides the stored evaluations, to go on from here."""

    def final_designs(self) -> FinalDesigns:
        """The front and the population, with every result so far."""
        return final_designs(self.checkpoint(), self.unmerged(), self.settings.archive)

    def designs_with_files(self) -> Population | None:
        """The designs whose `keep` files are wanted, or None if those are the front's."""
        return None

    def ids_to_confirm(self) -> Indices:
        """The designs whose values matter most, so that other PCs should repeat some."""
        return self.final_designs().front.ids

    def first_dependent_id(self, id: int) -> int:
        """From which id on its designs may have been chosen by the result with this one."""
        return id

    # What the scheduler goes by.

    @property
    @abstractmethod
    def settings(self) -> Settings:
        """Those that are in force. A search's change once, if it has a pilot."""

    @abstractmethod
    def provenance(self, ids: Indices, evaluated: Provenance) -> tuple[Provenance, ...]:
        """For each of these designs, `evaluated` with the way in which it came into the run."""

    @property
    @abstractmethod
    def failures_to_give_up(self) -> int:
        """How many of a run's first designs must all fail, to show that nothing works."""

    @property
    def has_rounds(self) -> bool:
        """Whether it waits for all that is out before it issues more."""
        return True

    @property
    def is_breeding(self) -> bool:
        """Whether its next designs have to be bred on a slot."""
        return False

    @property
    def has_repeats(self) -> bool:
        """Whether its designs often repeat, so that looking up even cheap ones pays."""
        return True

    def note_pace(self, pace: Pace, designs_per_second: float) -> None:
        """Take how quickly the lab evaluates while every slot is busy."""

    def advice(self, pace: Pace) -> str | None:
        """What the user could do better at this pace, if that has not been said."""
        return None

    def read_records_with(self, read: RecordReader) -> None:
        """Take the way to its designs' arrays, which only the run's store has."""

    def begin(self) -> None:
        """Note that the stored results are believed, and that new ones now count."""

    def finish(self) -> None:
        """Note that the run is over."""
