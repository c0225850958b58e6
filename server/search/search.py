"""The population's progress: what to evaluate next, and when to stop."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.algorithms import make_algorithm
from paretolab.common.algorithms.base import RoundContext
from paretolab.common.algorithms.job import Job
from paretolab.common.algorithms.surrogate import defaults
from paretolab.common.algorithms.task import Offspring, Task, rng_for
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.dominance import best_by_rank_and_crowding
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.admissibility import Admissibility
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.enumeration import Enumeration
from paretolab.server.search.termination import StopReason, TargetValueCondition


class Search:
    """Issues jobs and absorbs their children.

    Generational: a round's jobs are issued together and merged, in order, when all are back, so
    the order of arrival cannot matter. Asynchronous: each breeding draws on all that has arrived.
    """

    def __init__(
        self,
        spec: Spec,
        settings: Settings,
        initial: Floats | None = None,
        checkpoint: Checkpoint | None = None,
        true_front: Floats | None = None,
        admissibility: Admissibility | None = None,
        reused: Population | None = None,
    ) -> None:
        saved = checkpoint or Checkpoint.empty(spec)
        if saved.paced:
            settings = replace(saved.paced, stop=settings.stop)
        self.spec, self.settings = spec, settings
        self.awaits_pace, self._is_paced = defaults.awaits_pace(settings), bool(saved.paced)
        self.pace: defaults.Pace | None = None  # whoever times the evaluations sets it
        self.pending_designs: Callable[[], Floats] = lambda: self._history.X[:0]
        self.after_round: Callable[[], bool] | None = None  # a true value ends the run
        self.algorithm = make_algorithm(spec, settings, admissibility)
        self.state = saved.state
        self.archive = Archive(settings.archive, saved.reserve, saved.waiting)
        self._history = saved.history or spec.empty_population()
        self.round, self.issued = saved.round, saved.issued
        self.spent = saved.issued - len(saved.pending)
        self.elapsed = 0.0
        self.is_started, self._enumerating = saved.started, saved.enumerating
        self._looked_at = self._round_ended_at = self.spent
        self._reissue = list(saved.pending)
        self._arrived: list[tuple[Task | None, Population]] = []
        self._open_jobs = 0
        self.redo, self._redo_issued = dict(saved.redo), False
        self.reused = len(reused := reused or spec.empty_population())
        self.reused_ids = reused.ids
        self._at_start = (
            None if settings.noisy else Enumeration.of(self.algorithm.space, admissibility)
        )
        if self._at_start:
            self._at_start.mark(reused.X)
        self._enumeration = self._at_start and self._at_start.restored(saved.enumeration)
        self._given = given = spec.empty_population().X if initial is None else initial
        self.initial_count = len(given)
        self._first_designs = self._complete(given)
        self.first_count = len(self._first_designs)
        self.budget = settings.budget(len(given))
        self._id_limit = self.budget or caps.EVALUATIONS
        # A space that the budget can exhaust is enumerated in rounds.
        exhaustible = self._enumeration is not None and self._enumeration.unseen <= self.left
        self.asynchronous = settings.asynchronous and (bool(saved.pending) or not exhaustible)
        if self.reused and not len(self.state.population):
            self._take_reused(reused)
        target = settings.stop.target
        self._target = TargetValueCondition(target, self.algorithm, true_front) if target else None
        self.stop_reason: StopReason | None = self._reason_to_end(look_at_front=True)

    def _complete(self, given: Floats) -> Floats:
        """The user's designs, and as many more as the first population needs."""
        missing = self.settings.population - len(given) - self.reused
        if self._at_start and self._at_start.unseen + self.reused <= self.settings.population:
            return np.vstack([given, self._at_start.unseen_designs(self._at_start.unseen, given)])
        if self.awaits_pace:
            missing = max(missing, defaults.PILOT_DESIGNS - len(given) if self.reused else 0)
        if missing <= 0:
            return given
        # The earlier run may have had this seed, and so the usual first designs.
        seed = self.settings.seed
        rng = rng_for(seed, self.reused, 0, 0, 0, 0) if self.reused else rng_for(seed)
        return np.vstack([given, self.algorithm.first_designs(missing, rng)])

    def _take_reused(self, reused: Population) -> None:
        self.archive.offer(reused)
        self._history = self.algorithm.remember(self._history, reused)
        best = reused[best_by_rank_and_crowding(reused, self.settings.population)]
        if self.first_count:
            self.state = replace(self.state, population=best)
        else:
            self._admit(best)

    def checkpoint(self, open_ids: list[int]) -> Checkpoint:
        pending: tuple[int, ...] = ()
        if self.asynchronous:
            self._merge_arrived()
            pending = (*(id for id in open_ids if id not in self.redo), *self._reissue)
        return Checkpoint(
            state=self.state,
            reserve=self.archive.reserve,
            waiting=self.archive.waiting,
            started=self.is_started,
            round=self.round,
            issued=self.spent + len(pending),
            pending=pending,
            enumeration=self._enumeration.packed() if self._enumeration else b"",
            enumerating=self._enumerating,
            redo=list(self.redo.items()),
            history=self._history,
            paced=self.settings if self._is_paced else None,
        )

    @property
    def left(self) -> int:
        return self._id_limit - self.spent

    @property
    def unissued(self) -> int:
        return self._id_limit - self.issued

    @property
    def unmerged(self) -> list[Population]:
        return [children for _, children in self._arrived]

    def issue(self, wanted: int = 0) -> list[Job]:
        """A round's jobs, once the last round is in. Asynchronous: one for `wanted` children."""
        if self.redo:
            waiting, self._redo_issued = {} if self._redo_issued else self.redo, True
            return [Job(self.algorithm, id, design[None]) for id, design in waiting.items()]
        if wanted:
            self._merge_arrived()
        if self.stop_reason or (self._open_jobs and not self.asynchronous):
            return []
        if self.asynchronous and (jobs := list(self._reissued())):
            return jobs
        room = self.unissued
        if room <= 0:
            return []
        if self.issued < self.first_count:
            if self.awaits_pace and not self.settings.batch:
                room = wanted if self.asynchronous and self.issued else defaults.PILOT_DESIGNS
            designs = self._first_designs[self.issued : min(self._id_limit, self.issued + room)]
            jobs = [Job(self.algorithm, self.issued, designs)] if room else []
        elif self.asynchronous:
            jobs = self._for_free_slots(min(wanted, room)) if wanted else []
        elif self._enumeration and self._enumerating:
            designs = self._enumeration.unseen_designs(min(room, self.settings.population))
            jobs = [Job(self.algorithm, self.issued, designs)]
        else:
            jobs = list(self._round(room))
        self.issued += sum(job.size for job in jobs)
        self._open_jobs = len(jobs)
        return jobs

    def _for_free_slots(self, count: int) -> list[Job]:
        if self.is_started:
            most = count if self.settings.surrogate else len(self.state.population)
            return [self._split_one(self.issued, min(count, most))]
        if not self.settings.surrogate:
            return []
        # A small budget has fewer first designs than a lab may have slots.
        rng = rng_for(self.settings.seed, self.issued, 0)
        return [Job(self.algorithm, self.issued, self.algorithm.first_designs(count, rng))]

    def _context(self) -> RoundContext:
        budget, seconds = self._id_limit, self.settings.stop.max_time
        if seconds and not self.budget and self.elapsed > 0:
            budget = max(self.spent + 1, int(self.spent * seconds / self.elapsed))
        pending = self.pending_designs() if self.settings.surrogate else self._history.X[:0]
        return RoundContext(
            self.settings.seed, self.round, self.spent, budget, self.archive, self._history, pending
        )

    def _round(self, room: int) -> Iterator[Job]:
        context = self._context()
        groups = self.algorithm.split(self.state, context)
        per_generation = sum(len(group.targets) for group in groups)
        whole = min(self.settings.epoch, math.ceil(room / per_generation)) - 1
        first_id, in_last = self.issued, room - whole * per_generation
        for number, group in enumerate(groups):
            size = whole * len(group.targets) + max(0, min(in_last, len(group.targets)))
            task = Task(first_id, size, self.round, number, self.spent, context.budget, group)
            yield Job(self.algorithm, first_id, task)
            first_id, in_last = first_id + size, in_last - len(group.targets)

    def _split_one(self, first_id: int, count: int) -> Job:
        self.round += 1
        context = self._context()
        group = self.algorithm.split_one(self.state, context, count)
        task = Task(first_id, count, self.round, 0, self.spent, context.budget, group)
        return Job(self.algorithm, first_id, task)

    def _reissued(self) -> Iterator[Job]:
        """Reopen the ids that were out when an asynchronous run stopped."""
        ids, self._reissue = sorted(self._reissue), []
        while ids and (ids[0] < self.first_count or self.is_started):
            given = ids[0] < self.first_count
            longest = self.first_count - ids[0] if given else len(self.state.population)
            count = 1
            while count < min(longest, len(ids)) and ids[count] == ids[0] + count:
                count += 1
            if given:
                yield Job(self.algorithm, ids[0], self._first_designs[ids[0] : ids[0] + count])
            else:
                yield self._split_one(ids[0], count)
            del ids[:count]
        self._reissue = ids

    def absorb(self, task: Task | None, children: Population) -> None:
        """Take a whole job's children or, if asynchronous, any that have arrived."""
        if self.redo:
            self._take_redone(children)
            return
        self._arrived.append((task, children))
        if self.asynchronous:
            # Nothing reads the population before the next breeding, so one merge then will do.
            if task is None or self.issued >= self._id_limit:
                self._merge_arrived()
        elif len(self._arrived) == self._open_jobs:
            self._arrived.sort(key=lambda each: each[0].subpopulation if each[0] else 0)
            self._merge_arrived()

    def _take_redone(self, result: Population) -> None:
        """It takes its failure's place, if that is still in the population."""
        del self.redo[int(result.ids[0])]
        self.archive.offer(result)
        others = self._history[self._history.ids != result.ids[0]]
        self._history = self.algorithm.remember(others, result)
        population = self.state.population
        places = np.flatnonzero(population.ids == result.ids[0])[:1]
        self.state = replace(
            self.state, population=population.replaced(places, result[: len(places)])
        )
        self.stop_reason = self._reason_to_end(look_at_front=True)

    def _merge_arrived(self) -> None:
        arrived, self._arrived, self._open_jobs = self._arrived, [], 0
        if not arrived:
            return
        if given := [children for task, children in arrived if task is None]:
            self._admit(join(given))
        if offsprings := [Offspring(task, children) for task, children in arrived if task]:
            self.state = self.algorithm.merge(self.state, offsprings)
        children = join([children for _, children in arrived])
        self.archive.offer(children)
        self._history = self.algorithm.remember(self._history, children)
        self.spent += len(children)
        if not self.asynchronous:
            self.round += 1
        if self._enumeration:
            self._plan_enumeration(self._enumeration, children)
        a_generation_on = self.spent - self._looked_at >= self.settings.population
        self.stop_reason = self.stop_reason or self._reason_to_end(
            not self.asynchronous or a_generation_on
        )
        if self.after_round:
            self._end_round(self.after_round)

    def _end_round(self, after_round: Callable[[], bool]) -> None:
        """Without rounds, as many evaluations count as one."""
        size = self.settings.batch or self.settings.population
        if self.stop_reason or not self.asynchronous or self.spent - self._round_ended_at >= size:
            self._round_ended_at = self.spent
            if after_round():
                self.stop_reason = self.stop_reason or StopReason.CALLBACK

    def _admit(self, newcomers: Population) -> None:
        """Add designs that no algorithm bred, and start it once there are enough."""
        everyone = join([self.state.population, newcomers])
        if self.awaits_pace and (self.pace or len(everyone) >= self.settings.population // 2):
            self._adopt(self.pace or defaults.Pace(defaults.SLOW_SECONDS, 1))
        size = self.settings.population
        if len(everyone) > size:
            everyone = everyone[best_by_rank_and_crowding(everyone, size)]
        self.state = replace(self.state, population=everyone)
        needed = max((size + 1) // 2, self.algorithm.fewest_members) if self.asynchronous else size
        if not self.is_started and len(everyone) >= needed:
            self.state, self.is_started = self.algorithm.start(everyone), True

    def _adopt(self, pace: defaults.Pace) -> None:
        self.settings = defaults.at_pace(self.settings, pace)
        self.awaits_pace, self._is_paced = False, True
        self.algorithm = make_algorithm(self.spec, self.settings, self.algorithm.admissibility)
        self._first_designs = self._complete(self._given)
        self.first_count = len(self._first_designs)

    def _plan_enumeration(self, enumeration: Enumeration, children: Population) -> None:
        """Turn to the unseen designs when breeding mostly repeats, or at the last chance."""
        mostly_repeats = enumeration.mark(children.X) < len(children) / 2
        slack = self.left - enumeration.unseen
        last_chance = slack < (
            self.settings.batch or self.settings.population * self.settings.epoch
        )
        self._enumerating = self._enumerating or (slack >= 0 and (mostly_repeats or last_chance))

    def _reason_to_end(self, look_at_front: bool) -> StopReason | None:
        if self.redo:
            return None
        if self._enumeration and not self._enumeration.unseen:
            return StopReason.EXHAUSTED
        stall = self.settings.stop.stall
        if look_at_front:
            if self._target and self._target.reached(self.archive):
                return StopReason.TARGET
            if stall and self._generations_stalled() >= stall:
                return StopReason.STALL
            self._looked_at = self.spent
        return StopReason.BUDGET if self.left <= 0 else None

    def _generations_stalled(self) -> int:
        front = self.archive.settle()
        # With nothing feasible yet there is no front that could stall.
        newest = int(front.ids.max(initial=-1))
        return (self.spent - 1 - newest) // self.settings.population if front else 0

    def ending(self, failures: int) -> str | None:
        return self.stop_reason and self.stop_reason.describe(self.settings.stop, failures)

    def tell_time(self, elapsed: float) -> None:
        self.elapsed = elapsed
        limit = self.settings.stop.max_time
        if limit is not None and elapsed >= limit and not (self.stop_reason or self.redo):
            self.stop_reason = StopReason.TIME
