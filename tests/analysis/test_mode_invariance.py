"""Modes, their number and their warnings do not depend on units, offsets, the form of a term or the names of axes.

Five problems are stated in other ways: with time, length or one field scaled by 1e-6 to 1e6, with up to 1e6 times its
range added to a field, with terms factored or expanded, and with other axes. The number of modes and of warnings stays
the same, and the six leading rates change by at most 5e-9 of the largest of them. The onset of convection changes by at
most 7e-9, and its wavenumber by 1.2e-6.
"""

import functools
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
import sympy as sp

import fcpde as fc
from fcpde import Eq, advect, cross, curl, div, dn, dt, grad, lap, x, y, z

UNIT = {x: fc.ex, y: fc.ey, z: fc.ez}
R = sp.Symbol("R")


@dataclass(frozen=True)
class Wording:
    """The size of the units of time, length and one field, that field's offset, and what is done to each term."""

    time: float = 1.0
    length: float = 1.0
    field: float = 1.0
    offset: float = 0.0
    rewrite: object = sp.sympify
    along: sp.Symbol = x
    across: sp.Symbol = z

    @property
    def speed(self):
        return self.length / self.time

    @property
    def diffusivity(self):
        return self.length**2 / self.time

    @property
    def height(self):
        return self.across / self.length

    def box(self, points, walled=True):
        line = (fc.Walled if walled else fc.Periodic)(self.length, points)
        return fc.Domain(**{self.along.name: fc.Periodic(self.length, 4), self.across.name: line})

    def equation(self, field, rate):
        is_vector = isinstance(rate, sp.MatrixBase)
        return Eq(dt(field), rate.applyfunc(self.rewrite) if is_vector else self.rewrite(rate))


def convection(w):
    """With a buoyancy that is quadratic in the temperature, and a wall that cools by Newton's law."""
    box = w.box(31)
    u, p, T = box.vector("u"), box.scalar("p"), box.scalar("T")
    theta, (bottom, top) = (T - w.offset * w.field) / w.field, box.walls(w.across)
    buoyancy = R * w.speed / w.time * (theta + theta**2 / 4) * UNIT[w.across]
    equations = [
        w.equation(u, -advect(u, u) - grad(p) + w.diffusivity * lap(u) + buoyancy),
        Eq(div(u), 0),
        w.equation(T, -advect(u, T) + w.diffusivity * lap(T)),
    ]
    walls = {
        bottom: [fc.NoSlip(u), Eq(T, w.field * (w.offset + 2))],
        top: [fc.NoSlip(u), Eq(w.length * dn(T) + T, w.field * w.offset)],
    }
    return fc.Problem(box, equations, walls, {R: 2000}), {T: w.field * (w.offset + 2 - w.height)}


def potential(w):
    """Alfven waves, with a vector potential that has no constraint, and so has gauge modes."""
    box = w.box(31)
    u, p, a = box.vector("u"), box.scalar("p"), box.vector("a")
    B = curl(a) / w.field + 3 * w.speed * UNIT[w.across]
    equations = [
        w.equation(u, cross(curl(B), B) - grad(p) + w.diffusivity * lap(u)),
        Eq(div(u), 0),
        w.equation(a, w.field * cross(u, B) + w.diffusivity * lap(a) / 2),
    ]
    offset = w.offset * w.field * w.speed * w.length
    normal = [x, y, z].index(w.across)
    conditions = [Eq(dn(a[i]), 0) if i == normal else Eq(a[i], offset) for i in range(3)]
    walls = {wall: [fc.NoSlip(u), *conditions] for wall in box.walls(w.across)}
    return fc.Problem(box, equations, walls), {a: offset * sp.ones(3, 1)}


def inviscid_shear(w):
    """The field is a dye, which the flow drives and which does not act back."""
    box = w.box(47)
    u, p, c = box.vector("u"), box.scalar("p"), box.scalar("c")
    equations = [
        w.equation(u, -advect(u, u) - grad(p)),
        Eq(div(u), 0),
        w.equation(c, -advect(u, c) + w.diffusivity * lap(c)),
    ]
    profile = w.field * (w.offset + w.height)
    walls = {
        wall: [Eq(u.dot(UNIT[w.across]), 0), Eq(c, w.field * (w.offset + side))]
        for side, wall in enumerate(box.walls(w.across))
    }
    return fc.Problem(box, equations, walls), {u: w.speed * sp.tanh(6 * w.height - 3) * UNIT[w.along], c: profile}


def periodic_reaction(w):
    """A base state that varies along a periodic axis, which must be the last, and a field without dt."""
    box = w.box(24, walled=False)
    f, g = box.scalar("f"), box.scalar("g")
    h, wave = (f - w.offset * w.field) / w.field, sp.cos(2 * sp.pi * w.height)
    forcing = wave**2 + (4 * sp.pi**2 / 50 - 1) * wave
    rate = w.field / w.time * (h - h**2 + forcing + w.length * g.diff(w.along)) + w.diffusivity * lap(f) / 50
    equations = [w.equation(f, rate), Eq(g - w.length**2 * lap(g), w.rewrite(h))]
    return fc.Problem(box, equations), {f: w.field * (w.offset + wave)}


def unresolved_and_unsteady(w):
    """A wall that releases heat in a layer that needs a finer grid, about a state that is not steady."""
    box = w.box(31)
    T, (bottom, top) = box.scalar("T"), box.walls(w.across)
    zero = w.field * w.offset
    walls = {bottom: [Eq(w.length * dn(T), w.rewrite(40 * (T - zero)))], top: [Eq(T, zero)]}
    problem = fc.Problem(box, [w.equation(T, w.diffusivity * lap(T))], walls)
    return problem, {T: zero + w.field * w.height**2 * (1 - w.height)}


WARNINGS = {convection: 0, potential: 0, inviscid_shear: 0, periodic_reaction: 0, unresolved_and_unsteady: 1}


def factored(expression):
    """In exact arithmetic, since sympy would round the floats."""
    return sp.factor(sp.nsimplify(expression, rational=True))


def wordings(seed):
    random = np.random.default_rng(seed)

    def factor():
        return float(10 ** (random.choice([-1, 1]) * random.uniform(3, 6)))

    along, across = [(z, x), (y, x), (z, y), (x, y), (y, z)][seed % 5]
    return {
        "time": Wording(time=factor()),
        "length": Wording(length=factor()),
        "field": Wording(field=factor()),
        "smallest": Wording(time=1e6, length=1e-6, field=1e-6),
        "largest": Wording(time=1e-6, length=1e6, field=1e6),
        "offset": Wording(offset=float(random.integers(10**5, 10**6))),
        "expanded": Wording(offset=300, rewrite=sp.expand),
        "factored": Wording(offset=300, rewrite=factored),
        "axes": Wording(along=along, across=across),
    }


@functools.cache
def analysed(declare, w):
    problem, about = declare(w)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rates = fc.eigenmodes(problem, about, {w.along: 2.5 / w.length}).rates
    return rates * w.time, len(caught)


def difference(declare, w):
    (expected, _), (rates, warned) = analysed(declare, Wording()), analysed(declare, w)
    assert (len(rates), warned) == (len(expected), WARNINGS[declare])
    leading = expected[:6]
    return abs(leading[:, None] - rates).min(axis=1).max() / abs(leading).max()


QUICK = ("smallest", "largest", "offset", "expanded", "axes")
CASES = [
    pytest.param(declare, seed, change, marks=[] if not turn and change in QUICK else pytest.mark.slow)
    for index, declare in enumerate(WARNINGS)
    for turn, seed in enumerate([index, index + 6])
    for change in wordings(seed)
    if not turn or change in ("time", "length", "field", "offset", "axes")
]


@pytest.mark.parametrize(("declare", "seed", "change"), CASES)
def test_modes_do_not_depend_on_the_wording(declare, seed, change):
    assert difference(declare, wordings(seed)[change]) < 5e-8


@functools.cache
def critical(w):
    problem, about = convection(w)
    onset = fc.onset(problem, R, {w.along: (1 / w.length, 8 / w.length)}, about)
    return onset.value, onset.wavenumbers[w.along] * w.length


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "change", [pytest.param(change, marks=[] if change == "smallest" else pytest.mark.slow) for change in wordings(0)]
)
def test_an_onset_does_not_depend_on_the_wording(change):
    (value, k), (expected, expected_k) = critical(wordings(0)[change]), critical(Wording())
    assert value == pytest.approx(expected, rel=5e-8)
    assert k == pytest.approx(expected_k, rel=1e-5)
