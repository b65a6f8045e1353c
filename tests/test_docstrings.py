"""Every public call describes its arguments, gives them real types, and has an example that runs."""

import doctest
import inspect
import re

import pytest
from jax_marks import needs_jax

import fcpde as fc
from fcpde.analysis.disturbance import Disturbance
from fcpde.analysis.mode import Mode, Modes
from fcpde.analysis.onset import Onset
from fcpde.analysis.transient_growth import TransientGrowth
from fcpde.bases.line import Line
from fcpde.simulation.state_view import StateView
from fcpde.steady.branch import Branch
from fcpde.steady.solution import Solution

# These methods are called by fcpde, not by users.
HOOKS = "bind", "expand", "check_neighbours"


def public_calls():
    found = {name: getattr(fc, name) for name in fc.__all__}
    found |= {f"mhd.{name}": getattr(fc.mhd, name) for name in fc.mhd.__all__}
    found = {name: each for name, each in found.items() if inspect.isfunction(each) or inspect.isclass(each)}
    results = Disturbance, Mode, Modes, Onset, TransientGrowth, Branch, Solution
    for owner in *filter(inspect.isclass, list(found.values())), *results:
        members = vars(StateView) | vars(owner) if owner is fc.Simulation else vars(owner)
        methods = {name: member for name, member in members.items() if inspect.isfunction(member)}
        found |= {f"{owner.__name__}.{name}": methods[name] for name in methods if name[0] != "_" and name not in HOOKS}
    del found["Solution.run"]  # It only points to Solution.simulation.
    return found


CALLS = public_calls()


@pytest.mark.parametrize("name", [name for name in CALLS if not name.endswith("Error")])
def test_arguments_and_results_are_described_and_typed(name):
    text, signature = CALLS[name].__doc__, inspect.signature(CALLS[name])
    for argument in signature.parameters.values():
        if argument.name != "self":
            assert re.search(rf"^ +{argument.name}: ", text, re.MULTILINE), argument.name
            assert argument.annotation is not argument.empty
    assert not re.search(r"\bAny\b", str(signature))
    assert ("Returns:" in text) == (signature.return_annotation is not None)


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*end of (its|the) range")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=needs_jax if name == "gradient" else []) for name in (*CALLS, "Walled.line")]
)
def test_the_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = CALLS.get(name, Line).__doc__
    assert ">>> " in text
    example = doctest.DocTestParser().get_doctest(f"{fc.__doc__}\n{text}", {}, name, None, None)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
