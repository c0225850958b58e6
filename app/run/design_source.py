"""Makes the search or the study that a run's header describes."""

import dataclasses

from paretolab.analysis.trials import ToleranceTrials
from paretolab.common.pareto.population import Population
from paretolab.common.problem.definition import Problem
from paretolab.request import OutsideAlgorithm
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.job_source import DesignSource
from paretolab.server.search.search import Search
from paretolab.server.search.study import Study
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store
from paretolab.server.storage.study import ToleranceStudy
from paretolab.studies.tolerance.steps import ToleranceSteps


def design_source_for(
    problem: Problem,
    header: RunHeader,
    reused: Population,
    generator: OutsideAlgorithm | None,
    continued: Store | None = None,
) -> DesignSource:
    """From the run's start, or from where it stands in the store that is `continued`."""
    spec = problem.spec
    settings = header.settings
    designs = header.data.given_designs
    saved = continued.checkpoint() if continued else Checkpoint.empty(spec)

    def merged() -> Population:
        return continued.merged(spec, saved) if continued else spec.empty_population()

    def choose_files(results: Population) -> Population:
        if isinstance(header.study, ToleranceStudy):
            return ToleranceTrials(spec, header.study, [results]).with_files()
        return results

    if header.study:
        next_step = None
        if isinstance(header.study, ToleranceStudy):
            next_step = ToleranceSteps(header.study, problem, settings.seed).after
        choice = choose_files if spec.keeps_all_files else None
        return Study(spec, settings, designs, next_step, saved, merged(), choice)
    suggester = None
    if generator:
        suggester = generator.suggester(problem, settings, reused, merged(), len(designs))
    inputs = SearchInputs.of(problem, settings, designs, reused, suggester)
    inputs = dataclasses.replace(inputs, additions=header.data.additions, hints=header.data.hints)
    return Search(inputs, saved)
