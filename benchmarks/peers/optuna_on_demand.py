"""Optuna's samplers, asked whenever a slot is free and told each result as it comes."""

from channel import evaluate
from with_optuna import study_for_task, suggest, tell


def main():
    study, trials, answer = study_for_task(), [], None
    while True:
        # The benchmark takes the last design, and answers with the results that have come since.
        for number, result in evaluate(answer):
            tell(study, trials[number], result)
        trials.append(study.ask())
        answer = suggest(trials[-1])


if __name__ == "__main__":
    main()
