"""`auto`, with the surrogate's proposals in place of as many children as it is trusted with."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.algorithms.auto.algorithm import TEMPERATURE, Auto, labels_of
from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.base import RoundContext
from paretolab.common.algorithms.surrogate import sources
from paretolab.common.algorithms.surrogate.defaults import MOST_BATCH
from paretolab.common.algorithms.task import AlgorithmState, Offspring, Subpopulation, Task
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.filters import Filters
from paretolab.common.problem.space import latin_hypercube
from paretolab.common.util.arrays import Floats

# The evaluations that the surrogate can draw on. They travel in every task.
HISTORY_ROWS, HISTORY_BYTES = 1000, 8 * caps.MEGABYTE
# The surrogate is greedy, and a run of many rounds can afford to look beyond its first front. So it
# gets less, and a share of the children go to `reset`, whatever its record. These are the budgets
# for rounds of `MOST_BATCH`. A wider lab spends a larger one in as few steps.
BUDGETS = (2000, 4000)
MOST_SHARES = (0.92, 0.35)
RESET_SHARES = (0.0, 0.25)
FEW_VARIABLES = 1.5  # the first designs shrink by up to the root of this over their number
# Attempts to find a new design in place of a repeat, which would waste a slow evaluation.
BREEDING_TRIES = 10
DRAWING_TRIES = 3
LEAST_DRAWN = 50


class GuidedAuto(Auto):
    """The surrogate is fitted anew for each task, on the client, from the history in the task.

    So it has no state that a resumed run could lack, and the server never waits for a fit.

    `learned` also holds the records of the sources. A group's `data` has each child's source in
    `offered`, the designs that are `pending`, and the objectives of the rest of the `front`.
    """

    # The server's half.

    def first_designs(self, count: int, rng: np.random.Generator) -> Floats:
        designs = super().first_designs(count, rng)
        return self._without_repeats(designs, self.spec.no_designs(), rng)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """A Latin hypercube, whose designs move towards the centre if there are many variables.

        With many variables, the squared distance from the optimum to a random design is about
        twice that from the optimum to the centre.
        """
        space = self.space
        shares = latin_hypercube(count, len(space), rng)
        factors = rng.uniform(min(1, np.sqrt(FEW_VARIABLES / len(space))), 1, (count, 1))
        is_real = ~np.isin(np.arange(len(space)), space.discrete)
        shares = np.where(is_real, 0.5 + (shares - 0.5) * factors, shares)
        return space.to_designs(space.search_lower + shares * space.width)

    def start(self, population: Population) -> AlgorithmState:
        state = super().start(population)
        return replace(state, learned=state.learned | sources.first_records())

    def remember(self, history: Population, newcomers: Population) -> Population:
        """In the order of evaluation: everything at first, and then the best and the latest."""
        history = join([history, newcomers])
        most = min(HISTORY_ROWS, HISTORY_BYTES // self.spec.row_bytes)
        if len(history) <= most:
            return history
        latest = np.arange(len(history) - most // 4, len(history))
        best = best_first(self.focus.as_constraints(history), most * 2 // 3)
        return history[np.union1d(best, latest)]

    def split(self, state: AlgorithmState, context: RoundContext) -> list[Subpopulation]:
        left = context.budget - context.spent
        return [self.split_one(state, context, min(self.settings.batch, left))]

    def split_one(self, state: AlgorithmState, context: RoundContext, count: int) -> Subpopulation:
        group = super().split_one(state, context, count)
        history = context.history
        pending = context.pending
        assert history is not None and pending is not None
        budget = context.budget * MOST_BATCH / max(MOST_BATCH, self.settings.batch, len(pending))
        has_found_any = self.focus.as_constraints(history).feasible.any()
        boldness = state.learned[TEMPERATURE].item() if has_found_any else 1.0
        most = float(np.interp(budget, BUDGETS, MOST_SHARES))
        shares = sources.shares(state.learned, self.options.adapt, boldness, most)
        rng = context.rng().spawn(1)[0]
        # Evenly spaced draws give each source its share to within one child.
        draws = (rng.permutation(count) + rng.random()) / count
        offered = np.searchsorted(np.cumsum(shares)[:-1], draws).astype(float)
        front = context.archive.peek() if len(history) < context.spent else history[:0]
        front = front[self.focus.allows(front)]
        data = group.data | {"pending": pending, "offered": offered, "front": front.F}
        operators = self.options.operators
        if self.options.adapt and "reset" in operators:
            resets = rng.random(count) < np.interp(budget, BUDGETS, RESET_SHARES)
            data["operator"] = np.sort(np.where(resets, operators.index("reset"), data["operator"]))
        return replace(
            group,
            data=data,
            history=history,
            hints=context.hints,
            focus=self.settings.focus,
            elements=context.elements,
        )

    def _records(
        self,
        learned: dict[str, Floats],
        offsprings: Sequence[Offspring],
        gain: Floats,
        fading: float,
    ) -> dict[str, Floats]:
        offered = labels_of(offsprings, "offered")
        batch = self.settings.batch
        credit = sources.credited(learned, offered, gain, fading, batch)
        return super()._records(learned, offsprings, gain, fading) | credit

    # The client's half.

    def next_designs(self, task: Task) -> Floats:
        children = super().next_designs(task)
        group = task.group
        if group.history is None:  # the evaluations proved too quick for the surrogate
            return children
        # Imported here because scipy takes longer to load than a quick run takes.
        from paretolab.common.algorithms.surrogate.predictor import Guidance
        from paretolab.common.algorithms.surrogate.proposal import Knowledge, propose

        rng = self.rng(task).spawn(1)[0]
        offered = group.data["offered"][: len(children)].astype(np.int64)
        knowledge = Knowledge(group.history, group.data["pending"], group.data["front"])
        guidance = Guidance(Filters(self.spec, group.focus), group.hints, group.elements)
        designs = propose(self, knowledge, children, offered, rng, guidance)
        known = np.vstack([knowledge.history.X, knowledge.pending])
        return self._without_repeats(designs, known, rng, task)

    def _without_repeats(
        self, designs: Floats, known: Floats, rng: np.random.Generator, task: Task | None = None
    ) -> Floats:
        """The designs, with others in place of those that are known or that come twice.

        The others are bred for the task, or else drawn. Where the space has none, a repeat stays.
        """
        if self.settings.noisy:
            return designs
        rounded = self.as_evaluated or np.asarray  # which leaves them as they are
        seen = {design.tobytes() for design in known}

        def is_new(design: Floats) -> bool:
            """Whether it has not been seen. From now on, it has."""
            if design.tobytes() in seen:
                return False
            seen.add(design.tobytes())
            return True

        places = [place for place, design in enumerate(rounded(designs)) if not is_new(design)]
        for attempt in range(BREEDING_TRIES + DRAWING_TRIES):
            if not places:
                break
            if task and attempt < BREEDING_TRIES:
                others = super().next_designs(replace(task, subpopulation=attempt + 1))
            else:
                others = super().first_designs(max(LEAST_DRAWN, len(places)), rng)
            for design in rng.permutation(rounded(others)):
                if places and is_new(design):
                    designs[places.pop()] = design
        return designs
