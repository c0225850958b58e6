"""What the report needs to predict results offline, as its sliders move a design."""

from msgspec import Struct

from paretolab.analysis.prediction import Predictor, ResultModel, modelled_names
from paretolab.common.pareto.population import Population
from paretolab.common.problem.expressions import Nested
from paretolab.common.problem.labels import Label
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Constraint, Spec

# These bound the page's size, and the time that the fits take.
MOST_VARIABLES = 30
MOST_RESULTS, MOST_RESULTS_WITH_CASES = 8, 24
MOST_LEVELS = 60


class NumberAxis(Struct, frozen=True):
    """How a variable's value, or its logarithm, becomes a share of its range."""

    column: int
    start: float
    width: float
    step: float  # 0 if it takes any value
    log_origin: float | None  # for the logarithmic trend, if it has one


class PageModel(Struct, frozen=True):
    """A `ResultModel`, but for the factor of its kernel, which the page works out."""

    name: str
    rows: list[int]  # of `Sliders.points`, from which it has learned
    weights: list[float]
    lengths: list[float]
    alpha: list[float]
    centre: float
    range: tuple[float, float]
    variance: float
    warp: tuple[int, float]
    widening: float
    most_deviation: float
    most_stated: float


class PageLimit(Struct, frozen=True):
    """A constraint, as pairs of values of which the first may not exceed the second."""

    name: str
    sides: list[tuple[Nested, Nested]]  # none if it has other parts, such as an `or`


class Sliders(Struct, frozen=True):
    """All that the page predicts from. Its columns are those of the variables."""

    movable: list[int]
    numbers: list[NumberAxis]
    levels: list[tuple[int, int]]  # the columns and positions of the choices that have been seen
    known_choices: dict[int, list[int]]  # those that have given results
    points: list[list[float]]
    failed: list[list[float]]
    models: list[PageModel]
    withheld: dict[str, str]
    limits: list[PageLimit]
    derived: dict[str, Nested]
    constants: list[dict[str, Label]]  # in each load case
    combined: list[str]  # the names that have one value for all cases


def sliders_of(spec: Spec, evaluated: Population) -> Sliders | None:
    """The sliders, unless the problem is too large, has an order, or nothing can be predicted."""
    if len(spec.variables) > MOST_VARIABLES or spec.inputs.orders:
        return None
    names = _names_to_predict(spec)
    most = MOST_RESULTS_WITH_CASES if spec.cases else MOST_RESULTS
    predictor = Predictor(spec, evaluated, names[:most])
    no_room = f"this page predicts {most} results, and paretolab predict all"
    space = Space(spec.variables)
    encode = predictor.encode
    known = predictor.known.X
    if not predictor.models or len(encode.levels) > MOST_LEVELS:
        return None
    numbers = []
    for column, origin in zip(encode.numbers.tolist(), encode.log_origins(), strict=True):
        variable = spec.variables[column]
        offset, factor = variable.offset_and_factor
        start = float(offset + factor * space.search_lower[column])
        width = float(factor * space.width[column])
        step = factor if variable.domain.discrete else 0.0
        numbers.append(NumberAxis(column, start, width, step, origin))
    # No slider moves what a condition, an equality or a logical limit on the inputs depends on.
    fixed = {name for name, limit in spec.variable_limits.items() if not limit.is_inequality}
    movable_limits = [each for each in spec.constraints if each.name not in fixed]
    return Sliders(
        movable=[c for c in space.free.tolist() if spec.variables[c].name not in spec.tied_names],
        numbers=numbers,
        levels=encode.levels,
        known_choices={c: sorted({*map(int, known[:, c])}) for c in space.choices.tolist()},
        points=encode(known).points.tolist(),
        failed=encode(predictor.failed).points.tolist(),
        models=[_for_the_page(name, model) for name, model in predictor.models.items()],
        withheld=predictor.withheld | dict.fromkeys(names[most:], no_room),
        limits=[PageLimit(each.name, _sides_of(spec, each)) for each in movable_limits],
        derived={name: each.as_lists() for name, each in spec.inputs.derived.items()},
        constants=[dict(each.constants) for each in spec.call_specs],
        combined=list(dict(spec.combine)),
    )


def _names_to_predict(spec: Spec) -> list[str]:
    """The objectives, then what the constraints need, and then the other outputs.

    A result with load cases is predicted in each of them if a limit must hold there, or if it has
    no value for the whole design.
    """
    combined = dict(spec.combine)

    def in_each_case(name: str) -> list[str]:
        if name in spec.returned and name not in combined:
            return [case.column(name) for case in spec.cases]
        return [name]

    limited = (name for each in spec.constraints for name in spec.names_in(each))
    names = [each.name for each in spec.objectives]
    names += [column for name in limited for column in in_each_case(name)]
    if spec.cases:
        others = (name for name in spec.returned if name not in names)
        names += [column for name in others for column in in_each_case(name)]
    else:
        names += spec.outputs
    modelled = set(modelled_names(spec))
    return [name for name in dict.fromkeys(names) if name in modelled]


def _sides_of(spec: Spec, constraint: Constraint) -> list[tuple[Nested, Nested]]:
    if not constraint.is_limit:
        if constraint.tolerance is None:
            return [(constraint.name, 0.0)]
        return [(["abs", constraint.name], constraint.tolerance)]
    limit = spec.limits[constraint.name]
    comparisons = limit.comparisons if limit.is_inequality else []
    return [(each.low.as_lists(), each.high.as_lists()) for each in comparisons]


def _for_the_page(name: str, model: ResultModel) -> PageModel:
    process = model.process
    return PageModel(
        name=name,
        rows=model.rows.tolist(),
        weights=process.weights.tolist(),
        lengths=process.lengths.tolist(),
        alpha=process.alpha.tolist(),
        centre=float(process.centre),
        range=(float(process.range[0]), float(process.range[1])),
        variance=float(process.variance),
        warp=(process.warp.side, float(process.warp.origin)),
        widening=model.widening,
        most_deviation=model.most_deviation,
        most_stated=model.most_stated,
    )
