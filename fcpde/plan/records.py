"""The parts of a Plan: which linear forms go to the grid, which products come back, and what is solved."""

from dataclasses import dataclass, field, replace

from fcpde.bases.basis import Basis
from fcpde.bases.wall_gaps import Gap
from fcpde.plan.formula import Formula

# Every Plan has three axes in this order. With at most one walled axis, that is LINE, and ROW and COLUMN span periodic
# planes. With more, the box has corners: LINE is walled, and so is COLUMN unless it is absent.
ROW, COLUMN, LINE = range(3)
Orders = tuple[int, int, int]


def wall_name(axis: str, side: int, walled_count: int) -> str:
    """In a box with this many walled axes."""
    if walled_count == 1:
        return ("bottom", "top")[side]
    return f"{('lower', 'upper')[side]} {axis}"


@dataclass(frozen=True)
class Axis:
    """An axis that the domain leaves out has one point and is not `present`."""

    name: str
    line: Basis
    present: bool = True


@dataclass(frozen=True)
class Term:
    """coefficient * (a derivative of `source`), with a coefficient that is constant in space and time.

    With a `gap`, the derivative is of the source's gap on a wall, which `bases/wall_gaps.py` defines.
    """

    source: int
    orders: Orders
    coefficient: Formula
    gap: Gap | tuple[()] = ()

    @property
    def gaps(self) -> tuple[Gap | None, ...]:
        """For each axis, the `gap` if that is on one of its walls."""
        return tuple(self.gap if self.gap and self.gap.axis == axis else None for axis in range(3))


Form = tuple[Term, ...]


@dataclass(frozen=True)
class Sweep:
    """Take `forms` of the components to the grid, and `products` of them back. Input i is form i."""

    forms: tuple[Form, ...]
    products: tuple[Formula, ...]

    @property
    def transform_count(self) -> int:
        return len(self.forms) + len(self.products)

    @property
    def line_derivatives(self) -> list[tuple[int, int]]:
        """The (component, order) of each derivative along the line that the forms are made of."""
        return sorted({(term.source, term.orders[LINE]) for form in self.forms for term in form})


@dataclass(frozen=True)
class Right:
    """A right-hand side: terms in the components, plus terms in the sweep's dealiased products."""

    linear: Form
    products: Form


@dataclass(frozen=True)
class Condition:
    """On one wall of `axis`, the sum of `terms` equals `data`. With no terms, the multiplier equals `data`."""

    side: int
    terms: Form
    data: Formula
    text: str
    is_placeholder: bool = False
    axis: int = LINE

    @property
    def has_data(self) -> bool:
        """That of a placeholder for a `Deferred` condition is found in each stage."""
        return self.is_placeholder or not self.data.is_number(0)


@dataclass(frozen=True)
class VaryingDiffusion:
    """w d/dz (k df/dz) + h (the Laplacian along the walls of f), with coefficients that vary along the line z alone."""

    w: Formula
    k: Formula
    h: Formula | None


@dataclass(frozen=True)
class Reduction:
    """A field that is the mean of its right side over some `axes`, or that side's value on one `side` of `axis`."""

    axes: tuple[int, ...] = ()
    side: int | None = None
    # The field's name tells the wall, so the digest needs no axis.
    axis: int = field(default=LINE, repr=False)


@dataclass(frozen=True)
class MultiplierWeight:
    """The multiplier p stands in the equations as c(z) grad p. The solve finds q = c p, and `slope` is c' / c."""

    c: Formula
    slope: Formula


@dataclass(frozen=True)
class Deferred:
    """A wall condition that no one solve can meet: `residual` = `data`, where input i of `residual` is traces[i].

    It is met by the data of a placeholder, which is number `condition` of the Plan's solve number `solve`.
    """

    solve: int
    condition: int
    side: int
    traces: tuple[Form, ...]
    residual: Formula
    data: Formula
    text: str

    @property
    def is_linear(self) -> bool:
        """With constant coefficients."""
        return self.residual.operation == "input"


@dataclass(frozen=True)
class MeanConstraint:
    """The mean of `terms` is held at `value` by an unknown, which is a source of `shape` in each term's component.

    The coefficients of both may vary along the line.
    """

    terms: Form
    value: Formula
    shape: Form
    text: str


@dataclass(frozen=True)
class CoupledTerm:
    """The derivative `outer` of `inner`, in the equation for `target`. The coefficient may vary along the line.

    It is formed with the products, and so is filtered, if it is `on_grid`.
    """

    target: int
    inner: Term
    outer: Orders
    on_grid: bool


@dataclass(frozen=True)
class Coupling:
    """Linear terms of the right sides that are implicit, for a `reason`. They join some of the Plan's `solves`.

    If it `is_optional`, they are implicit only while a run finds that they would hold its step back.
    """

    solves: tuple[int, ...]
    terms: tuple[CoupledTerm, ...]
    reason: str = ""
    is_optional: bool = False


@dataclass(frozen=True)
class System:
    """Solves without dt that are found together. Unless it `has_other_terms`, only the `coupling` joins them.

    One that `is_nonlinear` is left to Newton's method.
    """

    coupling: Coupling
    has_other_terms: bool
    is_nonlinear: bool = False


@dataclass(frozen=True)
class Solve:
    """Components that are found together, with D standing for `operator`.

    Evolved:  dt v + D v + grad q = right.   Otherwise:  D v + grad q = right.

    With a `multiplier` q, div v = 0 and component i points along axis `directions[i]`. Without one
    there is a single component. On the walls of the `layered_axes`, each component that is not normal to
    them takes a condition. `diffusivity` is the coefficient in D that must then not vanish.
    `varying_diffusivities` are there to be checked: they are part of the products, unless they are
    in `varying`. That is a further part of -D.
    """

    name: str
    components: tuple[int, ...]
    rights: tuple[Right, ...]
    operator: Form
    evolved: bool
    layered_axes: tuple[int, ...]
    diffusivity: Formula | None = None
    varying_diffusivities: tuple[Formula, ...] = ()
    diffusion_text: str = ""
    multiplier: str | None = None
    directions: tuple[int, ...] = ()
    conditions: tuple[Condition, ...] = ()
    varying: VaryingDiffusion | None = None
    weight: MultiplierWeight | None = None
    reduction: Reduction | None = None
    # A random forcing is drawn for each step, so neither its error nor its resolution is judged.
    is_forcing: bool = False
    # Where a scalar's value is given on a wall, the Galerkin method takes the slope there that conserves it. If a
    # right side holds its second derivative, that slope would feed the next one and can grow at any step.
    takes_series_slope: bool = False
    # A step of an iteration for the next solve, which is 0 at the solution.
    is_correction: bool = field(default=False, repr=False)

    @property
    def layered(self) -> bool:
        return bool(self.layered_axes)

    @property
    def has_operator(self) -> bool:
        return bool(self.operator) or self.varying is not None

    def operator_on(self, component: int) -> Form:
        return tuple(replace(term, source=component) for term in self.operator)


@dataclass(frozen=True)
class Phase:
    sweep: Sweep
    solves: tuple[Solve, ...]
