"""The switches of a formula: its piecewise constant parts, whose values change on its edges."""

import functools
import zlib

import numpy as np

from fcpde.plan.formula import SCALING, Formula, evaluate, number

STEPS = "less", "less_equal", "sign", "floor", "ceiling"
# Two switches have the same edge if their levels are proportional at this many scattered points.
TRIAL_POINTS = 8


def _parts_of(formula: Formula) -> list[Formula]:
    """Itself and all that is in it, as far as they vary in space. Each comes after its arguments."""
    found: dict[Formula, None] = {}

    def visit(node: Formula) -> None:
        if node.axes and node not in found:
            for argument in node.arguments:
                visit(argument)
            found[node] = None

    visit(formula)
    return list(found)


def _given_parts(formula: Formula) -> list[Formula]:
    """Those that the user wrote, and that hold no field."""
    return [node for node in _parts_of(formula) if not node.has_inputs and node.value != SCALING]


@functools.lru_cache(maxsize=1024)
def jump_switches(formula: Formula) -> tuple[Formula, ...]:
    """Where it may jump, whatever the fields are."""
    switches = []
    for node in _given_parts(formula):
        if node.operation in STEPS:
            switches.append(node)
        elif node.operation == "Mod":
            dividend, divisor = node.arguments
            switches.append(Formula("floor", (Formula("mul", (dividend, Formula("pow", (divisor, number(-1))))),)))
    return tuple(switches)


@functools.lru_cache(maxsize=1024)
def kink_switches(formula: Formula) -> tuple[Formula, ...]:
    """Where its slope may jump. The Max of conditions is their `or`, which has no kink."""
    switches = []
    for node in _given_parts(formula):
        if node.operation == "Abs":
            switches.append(Formula("less", (node.arguments[0], number(0))))
        elif node.operation in ("Max", "Min") and not _is_condition(node):
            switches += [Formula("equal", (argument, node)) for argument in node.arguments]
    return tuple(switch for switch in switches if switch.axes)


def centre_switches(switch: Formula) -> list[Formula]:
    """Where the squares in a switch vanish. Lines through those places meet a disk, however small, at its widest."""
    powers = [node.arguments for node in _parts_of(switch) if node.operation == "pow"]
    bases = [base for base, power in powers if power.operation == "number" and power.value % 2 == 0]
    return [Formula("less", (base, number(0))) for base in bases]


def _is_condition(formula: Formula) -> bool:
    if formula.operation in ("Max", "Min"):
        return all(map(_is_condition, formula.arguments))
    return formula.operation in ("less", "less_equal", "equal")


def have_same_edge(first: Formula, second: Formula) -> bool:
    """Of two jump switches, however they are written: x > a has the edge of Heaviside(2 a - 2 x)."""
    return bool(np.allclose(_levels(first), _levels(second), rtol=1e-9, equal_nan=True))


def _levels(switch: Formula) -> np.ndarray:
    """Those of the expression that is compared with 0, without their scale."""
    seeds = {leaf: zlib.crc32(repr(leaf).encode()) for leaf in switch.leaves}
    leaves = {leaf: np.random.default_rng(seed).random(TRIAL_POINTS) for leaf, seed in seeds.items()}
    sides = [evaluate(side, leaves) for side in switch.arguments]
    with np.errstate(all="ignore"):
        levels = abs(sides[0] - sum(sides[1:]))
        return np.asarray(levels / np.fmax.reduce(levels))
