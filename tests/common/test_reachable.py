"""The walk that follows users' objects."""

from paretolab.common.util.reachable import closure_values, reachable


def test_a_cycle_is_walked_once_and_equal_objects_are_told_apart():
    first, twin, other_twin = [], [], []
    first += [twin, other_twin, first]
    assert sorted(map(id, reachable([first], iter))) == sorted(map(id, (first, twin, other_twin)))


def test_an_endless_walk_ends_at_the_cap():
    assert reachable([0], lambda number: [number + 1], key=int, most=4) == [0, 1, 2, 3]


def test_a_captured_variable_without_a_value_is_left_out():
    early = 1

    def function():
        return early + late

    assert closure_values(function) == {0: 1}
    late = 2
    assert closure_values(function) == {0: 1, 1: 2}
