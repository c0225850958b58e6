"""Optuna's Gaussian process, a design at a time, and its TPE in twenty batches."""

import optuna
from channel import TASK, evaluate


def suggest(trial):
    """A variable whose condition fails is not asked for, as Optuna has its users write it."""
    values = []
    for number, (kind, lower, upper) in enumerate(TASK["variables"]):
        parent, choices = TASK.get("conditions", {}).get(str(number), (None, None))
        is_active = parent is None or (f"x{parent}" in trial.params and values[parent] in choices)
        values.append(_suggest(trial, f"x{number}", kind, lower, upper) if is_active else lower)
    return values


def _suggest(trial, name, kind, lower, upper):
    if kind == "choice":
        return trial.suggest_categorical(name, range(int(upper) + 1))
    return (trial.suggest_int if kind == "integer" else trial.suggest_float)(name, lower, upper)


def study_for_task():
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    shared = {"seed": TASK["seed"]}
    if TASK["constraints"]:
        shared["constraints_func"] = lambda trial: trial.user_attrs["G"]
    if TASK["peer"] == "Optuna GP":
        sampler = optuna.samplers.GPSampler(deterministic_objective=True, **shared)
    else:
        shared["group"] = bool(TASK.get("conditions"))
        sampler = optuna.samplers.TPESampler(multivariate=True, constant_liar=True, **shared)
    return optuna.create_study(directions=["minimize"] * TASK["objectives"], sampler=sampler)


def tell(study, trial, result):
    if result is None:
        study.tell(trial, state=optuna.trial.TrialState.FAIL)
    else:
        trial.set_user_attr("G", result[1])
        study.tell(trial, result[0])


def main():
    study = study_for_task()
    batch = 1 if TASK["peer"] == "Optuna GP" else TASK["budget"] // 20
    for _ in range(TASK["budget"] // batch):
        trials = [study.ask() for _ in range(batch)]
        for trial, result in zip(trials, evaluate([*map(suggest, trials)]), strict=True):
            tell(study, trial, result)


if __name__ == "__main__":
    main()
