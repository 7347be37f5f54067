"""Changes to the data that must not matter. Each gives new sizes and a new state, or None where it does not apply."""

import copy

from tests.arithmetic.syntax import Branch

_SHIFTED = ("level", "top", "path", "centre", "near", "y", "fill")


def _is_ordered(declared):
    return any(isinstance(item.law, Branch) and item.law.condition.op == "==" for item in declared.values())


def _along(oracle, key, axis):
    return oracle.declared[key[0]].axes[:1] == (axis,)


def _with_copy(oracle, state, axis, position):
    size = oracle.sizes[axis]
    more = {(key[0], size, *key[2:]): state[key] for key in state if _along(oracle, key, axis) and key[1] == position}
    return (oracle.sizes | {axis: size + 1}, state | more) if more else None


def reversed_rows(sketch, oracle, state):
    if _is_ordered(sketch.declared) or not sketch.axes:
        return None
    last = oracle.sizes["Rows"] - 1
    return oracle.sizes, {
        key: state[key[0], last - key[1], *key[2:]] if _along(oracle, key, "Rows") else state[key] for key in state
    }


def excluded_row(sketch, oracle, state):
    law, unknowns = sketch.observed[0].law, {item.name for item in sketch.unknowns}
    if not isinstance(law, Branch) or not sketch.axes or any("Rows" in item.axes for item in sketch.unknowns):
        return None
    excluded = [i for i in range(oracle.sizes["Rows"]) if not oracle.rounded(law.condition, state, {"i": i})]
    if not excluded or unknowns & (law.otherwise.names() | law.condition.names()):
        return None
    return _with_copy(oracle, state, "Rows", excluded[0])


def empty_group(sketch, oracle, state):
    if "Groups" in sketch.fixed_sizes or any(item.sort == "Groups" for item in sketch.unknowns):
        return None
    return _with_copy(oracle, state, "Groups", 0)


def shifted(sketch, oracle, state):
    """The data and the prior together, by about 1e8 of the data's size."""
    if "centre" not in sketch.declared or sketch.declared["y"].sort != "Real":
        return None
    shift = 2.0**27 * abs(state[oracle.keys("y")[0]] - state[oracle.keys("centre")[0]]) % 1e9
    moved = {key: value + shift for key, value in state.items() if key[0].rstrip("0123456789") in _SHIFTED}
    return oracle.sizes, state | moved


CHANGES = (reversed_rows, excluded_row, empty_group, shifted)


def counts_as_reals(program):
    """The same program with each `Count` constant declared `Real`, but a binomial's number of trials."""
    twin = copy.deepcopy(program)
    for item in twin.sketch.declared.values():
        if item.sort == "Count" and not item.law and f"binomial({item.element}," not in program.text:
            item.sort = "Real"
    return twin
