"""A plain numpy interpreter of a Plan: whole arrays, Butcher tableaux as written, one mode at a time.

It shares only the FC-Gram line, the tableaux and the limit of long waves with the fast path.
Wall data must be constant in time, and elliptic operators must have no null space.
"""

import numpy as np

from fcpde.discretisations.lines.fourier.long_waves import LONG_WAVE_LIMIT
from fcpde.plan.formula import evaluate
from fcpde.schemes import SCHEMES


class Interpreter:
    """`state[component]` is [row mode, column mode, line mode]."""

    def __init__(self, plan, parameters, scheme, fields):
        self.plan, self.line, self.scheme = plan, plan.line, SCHEMES[scheme]
        self.lines = [axis.line for axis in plan.axes]
        self.leaves = {("parameter", i): parameters[name] for i, name in enumerate(plan.parameters)}
        self.leaves |= {("coordinate", i): c for i, c in enumerate(np.ix_(*(a.coordinates() for a in self.lines)))}
        self.k = np.ix_(*(2 * np.pi * np.fft.fftfreq(line.size, line.spacing) for line in self.lines))
        self.gamma = np.hypot(self.k[0], self.k[1])
        self.state = np.array([self.transform(fields.get(name, 0.0)) for name in plan.components])
        self.time = 0.0
        self.update(self.state, self.time)

    def transform(self, values):
        return self.line.transform(np.fft.fft2(np.broadcast_to(values, [a.points for a in self.lines]), axes=(0, 1)))

    def restore(self, spectrum):
        return np.fft.ifft2(self.line.restore(spectrum), axes=(0, 1)).real

    def symbol(self, term, axes=3):
        factors = np.ix_(*(1j**n * line.wavenumbers(n) for line, n in zip(self.lines, term.orders, strict=True)))
        value = evaluate(term.coefficient, self.leaves | {("gamma", 0): self.gamma})
        for factor in factors[:axes]:
            value = value * factor
        return value

    def apply(self, form, sources):
        return sum(self.symbol(term) * sources[term.source] for term in form)

    def rights(self, phase, state, time):
        inputs = {("input", i): self.restore(self.apply(form, state)) for i, form in enumerate(phase.sweep.forms)}
        leaves = self.leaves | inputs | {("time", 0): time}
        damping = np.einsum("i,j,k", *(line.filter() for line in self.lines))
        products = [damping * self.transform(evaluate(product, leaves)) for product in phase.sweep.products]
        result = np.zeros_like(state)
        for solve in phase.solves:
            for component, right in zip(solve.components, solve.rights, strict=True):
                result[component] = self.apply(right.linear, state) + self.apply(right.products, products)
                if solve.evolved and not self.scheme.diagonal:
                    result[component] -= sum(map(self.symbol, solve.operator)) * state[component]
        return result

    def update(self, state, time):
        for phase in self.plan.updates:
            self.solve(phase.solves[0], self.rights(phase, state, time), state, 0, 1)

    def step(self, dt):
        scheme, state, explicit, implicit = self.scheme, self.state, [], [0]
        for stage in range(1, scheme.stage_count + 1):
            explicit.append(dt * self.rights(self.plan.evolution, state, self.time + dt * scheme.times[stage - 1]))
            right = self.state + sum(scheme.explicit[stage, j] * explicit[j] for j in range(stage))
            if scheme.diagonal:
                right = right + sum(scheme.implicit[stage, j] * implicit[j] for j in range(stage))
            state = np.zeros_like(right)
            for solve in self.plan.evolution.solves:
                self.solve(solve, right, state, 1, dt * scheme.diagonal)
            implicit.append((state - right) / (scheme.diagonal or 1))
            self.update(state, self.time + dt * scheme.times[stage])
        self.state, self.time = state, self.time + dt

    def solve(self, solve, right, state, mass, weight):
        f, q = right[list(solve.components)], np.zeros_like(right[0])
        left = (mass + weight * sum(map(self.symbol, solve.operator)) + 0 * q).real
        nyquist = np.meshgrid(*(line.is_nyquist() for line in self.lines), indexing="ij", sparse=True)
        if solve.multiplier:
            f, k = f * ~(nyquist[0] | nyquist[1] | nyquist[2]), [self.k[axis] for axis in solve.directions]
            q = -1j * sum(map(np.multiply, k, f)) / np.maximum(sum(part**2 for part in k), 1e-300)
            f = np.array([part - 1j * wavenumber * q for part, wavenumber in zip(f, k, strict=True)])
        state[list(solve.components)] = f / left
        if not self.line.walled:
            return
        values, q = self.line.restore(state), self.line.restore(q)
        data = [np.fft.fft2(evaluate(c.data, self.leaves) + 0 * self.gamma, axes=(0, 1)) for c in solve.conditions]
        for i, j in np.ndindex(q.shape[:2]):
            if solve.conditions and not (solve.multiplier and (nyquist[0][i] | nyquist[1][0, j]).any()):
                across = (left[i, j, 1] - left[i, j, 0]) / self.k[2][0, 0, 1] ** 2
                rate = np.sqrt(left[i, j, 0] / across) if across else None
                own = [d[i, j, 0] for d in data]
                self.meet_conditions(solve, (i, j), values[:, i, j], state[:, i, j], q[i, j], own, rate)
        state[list(solve.components)] = self.line.transform(values[list(solve.components)])

    def homogeneous(self, solve, mode, rate):
        """All components, the multiplier, and the rate at which both grow along the line."""
        z = self.line.coordinates() - self.line.origin
        ik = [1j * self.k[axis].ravel()[mode[axis]] for axis in solve.directions[:-1]]
        gamma = self.gamma[mode][0]
        for sign, distance in (-1, z), (1, z[::-1]):
            layer = np.exp(-rate * distance) if rate else 1.0 * (distance == 0)
            if not solve.multiplier:
                yield [layer], 0 * z, sign * (rate or 0)
                continue
            h = np.exp(-gamma * distance) if gamma or sign < 0 else z
            yield (
                [*(factor * h for factor in ik), sign * gamma * h if gamma or sign < 0 else 1 + 0 * z],
                -h,
                sign * gamma,
            )
            for c, factor in enumerate(ik if solve.layered else []):
                normal = -factor / (sign * rate) if rate else 0
                yield [*(layer * (other == c) for other in range(len(ik))), normal * layer], 0 * z, sign * (rate or 0)

    def meet_conditions(self, solve, mode, values, spectra, q, data, rate):
        long_wave = rate is not None and (rate * self.line.length) ** 2 < LONG_WAVE_LIMIT

        def measure(values, q, exact):
            def at_wall(source, side, order):
                if long_wave and source in solve.components:
                    return exact(source, order)[-side]
                return self.line.at_wall(values[source], side, order)

            return np.array(
                [
                    sum(self.symbol(t, 2)[mode][0] * at_wall(t.source, c.side, t.orders[2]) for t in c.terms)
                    + (0 if c.terms else self.line.at_wall(q, c.side))
                    for c in solve.conditions
                ]
            )

        def of_series(source, order):
            return self.line.restore(spectra[source] * 1j**order * self.line.wavenumbers(order))

        basis, columns = [], []
        for parts, multiplier, growth in self.homogeneous(solve, mode, rate):
            basis.append(np.zeros_like(values))
            basis[-1][list(solve.components)] = parts
            columns.append(measure(basis[-1], multiplier, lambda c, n, g=growth: g**n * basis[-1][c]))
        matrix, residual = np.array(columns).T, data - measure(values, q, of_series)
        if solve.multiplier and np.linalg.matrix_rank(matrix, tol=1e-9) < len(basis) - (not matrix[:, 0].any()):
            normal = solve.components[-1]
            matrix = np.vstack([matrix, [part[normal, 0] for part in basis]])
            residual = np.append(residual, -values[normal, 0])
        values += np.tensordot(np.linalg.lstsq(matrix, residual, rcond=1e-13)[0], basis, 1)
