"""The numerical methods behind the right answers. They use nothing of `spn`, and keep the digits of small numbers."""

import math
from decimal import Decimal, localcontext

import numpy as np
from scipy import special

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def nodes(edges):
    """Return the points and weights of a Gauss rule on each panel between the edges."""
    edges = np.unique(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def integral(function, end, breaks=(), start=0.0):
    """Integrate on panels that shrink towards both ends, where the function may be singular."""
    graded = (end - start) * 0.8 ** np.arange(1, 300)
    inner = [each for each in breaks if start < each < end]
    x, weights = nodes([*np.linspace(start, end, 60), *(start + graded), *(end - graded[:100]), *inner])
    return function(x) @ weights


def scores(breaks=()):
    """Return points and weights for the mean of a function of a standard normal variable."""
    z, weights = nodes([*np.linspace(-12, 12, 241), *breaks])
    return z, weights * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def at_scores(law, z):
    return np.where(z < 0, law.ppf(special.ndtr(z)), law.isf(special.ndtr(-z)))


def at_least(k, probabilities):
    """Return the probability that k or more independent events occur."""
    counts = [1.0]
    for p in probabilities:
        counts = [a * (1 - p) + b * p for a, b in zip([*counts, 0.0], [0.0, *counts], strict=True)]
    return sum(counts[k:])


class Chain:
    """A Markov chain, from its first state and a function that lists the (state, rate) pairs that follow a state."""

    def __init__(self, first, moves):
        self.states, links = [first], []
        for i, state in enumerate(self.states):
            for other, rate in moves(state):
                if rate > 0:
                    self.states += [other] * (other not in self.states)
                    links.append((i, self.states.index(other), rate))
        self.rates = np.zeros((len(self.states),) * 2, np.longdouble)
        for i, j, rate in links:
            self.rates[i, j] += rate

    def _values(self, function):
        return np.array([float(function(state)) for state in self.states])

    def _until(self, rates, reward, time):
        """Return the mean reward at a time and its integral, by a Taylor series of positive terms and squaring."""
        size, out = len(rates), rates.sum(axis=1)
        halvings = max(math.ceil(math.log2(float(out.max()) * time + 1)), 0) + 2
        step, shifted = np.longdouble(time) / 2**halvings, np.zeros((size + 1, size + 1), np.longdouble)
        shifted[:size, :size], shifted[:size, size] = rates, reward
        shifted += np.diag(out.max() - np.append(out, 0))
        term = power = np.eye(size + 1, dtype=np.longdouble)
        for n in range(1, 30):
            term = term @ shifted * (step / n)
            power = power + term
        power *= np.exp(-out.max() * step)
        for _ in range(halvings):
            power = power @ power
        return float(power[0, :size] @ reward), float(power[0, size])

    def mean(self, function, times):
        return np.array([self._until(self.rates, self._values(function), time)[0] for time in times])

    def total(self, function, times):
        return np.array([self._until(self.rates, self._values(function), time)[1] for time in times])

    def ever(self, condition, times):
        holds = self._values(condition)
        return np.array([self._until(self.rates * (1 - holds)[:, None], holds, time)[0] for time in times])

    def _solve(self, kept, right):
        """Return the first entry of x in -Q x = right over the kept states, by elimination with 120 digits."""
        with localcontext(prec=120):
            rates = np.array([[Decimal(float(rate)) for rate in row] for row in self.rates])
            rows = (np.diag(rates.sum(axis=1)) - rates)[np.ix_(kept, kept)]
            rows = np.column_stack([rows, [Decimal(value) for value in right[kept]]])
            for i in range(len(rows) - 1, 0, -1):
                rows[:i] -= np.outer(rows[:i, i] / rows[i, i], rows[i])
            return float(rows[0, -1] / rows[0, 0])

    def time_to(self, condition):
        return self._solve(np.flatnonzero(self._values(condition) == 0), np.ones(len(self.states)))

    def steady(self, function):
        """Return a steady-state mean, by the elimination of Grassmann, Taksar and Heyman."""
        rates, weights = self.rates.copy(), np.ones(len(self.states), np.longdouble)
        for i in range(len(rates) - 1, 0, -1):
            rates[:i, i] /= rates[i, :i].sum()
            rates[:i, :i] += np.outer(rates[:i, i], rates[i, :i])
        for i in range(1, len(rates)):
            weights[i] = weights[:i] @ rates[:i, i]
        return float(weights @ self._values(function) / weights.sum())
