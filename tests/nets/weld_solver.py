"""An independent solver of the weld models, from which their reference values come. It uses nothing of `spn`.

The models are semi-Markov processes (Li, Zio and Lin 2012; Lin, Li and Zio 2015). Each sojourn is rounded to a lattice
of times, and the Markov renewal equations are solved there by FFT, with exponential tilting against wrap-around
(Grübel and Hermesmeier 1999, "Computation of compound distributions I: aliasing errors and exponential tilting",
ASTIN Bulletin 29). The error falls with the square of the lattice's step.

`python -m tests.nets.weld_solver` prints the tables of `published.py` at ever finer steps.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

S, M, C, D, L, R, EXTREME = range(7)  # EXTREME is a rupture by an extreme shock.
PARAMETERS = {"b": 2, "tau": 4, "a_D": 10, "P_D": 0.009, "a_M": 9.46, "a_C": 10, "P_C": 0.001, "a_L": 20}
PARAMETERS |= {"omega1": 1e-3, "omega2": 2e-2, "omega3": 2e-2, "omega4": 0.8, "phi5": 2e-2, "phi6": 1e-5}
SHOCK_RATE = 1 / 15
MOST_SHOCKS = 30  # in one sojourn; more have a probability below 1e-12 in 80 years
SEVERITY = {S: 1, M: 2, D: 3, C: 4, L: 5}  # the paper's 6 - i
TILT = 28  # What wraps around is damped by exp(-TILT).


def cumulative_hazards(p, ages, taus):
    """Return, for each state, the moves of degradation and the repair, as targets with their cumulative hazards.

    `taus` are pairs of a value and its probability, where tau is drawn anew at each visit of S.
    """

    def crack(depth, probability):
        return -np.log1p(-probability * (1 - 1 / np.maximum(1, ages * p["a_M"] / depth)))

    survival = sum(weight * np.exp(-((ages / tau) ** p["b"])) for tau, weight in taus or [(p["tau"], 1)])
    onset = (p["a_L"] - p["a_D"]) / p["a_M"]
    return {
        S: ({M: -np.log(np.maximum(survival, 1e-300))}, {}),
        M: ({D: crack(p["a_D"], p["P_D"]), C: crack(p["a_C"], p["P_C"])}, {S: p["omega1"] * ages}),
        C: ({R: p["phi6"] * ages}, {S: p["omega3"] * ages}),
        D: ({L: np.log(np.maximum(1, ages / onset))}, {S: p["omega2"] * ages}),
        L: ({R: p["phi5"] * ages}, {S: p["omega4"] * ages}),
    }


def competing_risks(hazards):
    """Return, for each target, the probability of leaving for it within each cell of the lattice."""
    increments = np.diff(list(hazards.values()))
    total, leaving = increments.sum(axis=0), -np.diff(np.exp(-sum(hazards.values())))
    return dict(zip(hazards, leaving * increments / np.where(total > 0, total, 1), strict=True))


def solve(times, step, *, taus=(), shocks=None, **values):
    """Return the probabilities of S, M, C, D, L, R and EXTREME, with a row for each time. R includes EXTREME.

    `shocks` is the pair (delta, epsilon) of the model with random shocks.
    """
    cells = round(max(times) / step) + 1
    size = 1 << (4 * cells - 1).bit_length()
    ages, tilt = np.r_[0, (np.arange(cells) + 0.5) * step], np.exp(-TILT * np.arange(cells) / size)
    kernel = np.zeros((size // 2 + 1, 7, 7), complex)  # the transform of the semi-Markov kernel
    for state, (degradation, repair) in cumulative_hazards(PARAMETERS | values, ages, taus).items():
        reached = 1  # the transform of the time until this many cumulative shocks, each of which restarts the age
        for count in range(MOST_SHOCKS if shocks else 1):
            delta, epsilon = shocks or (0, 0)
            hazards = repair | {target: (1 + epsilon) ** count * hazard for target, hazard in degradation.items()}
            if shocks:
                share = -np.expm1(-delta * count * SEVERITY[state] * (2 - np.exp(-ages)))
                hazards[EXTREME] = SHOCK_RATE * cumulative_trapezoid(share, ages, initial=0)
                hazards[state] = SHOCK_RATE * ages - hazards[EXTREME]
            moves = {target: np.fft.rfft(mass * tilt, size) for target, mass in competing_risks(hazards).items()}
            shocked = moves.pop(state, 0)
            for target, transform in moves.items():
                kernel[:, state, target] += reached * transform
            reached = reached * shocked
    entries = np.linalg.inv(np.eye(7) - kernel)[:, S]
    gains = np.fft.irfft(entries * (1 - kernel.sum(axis=2)), size, axis=0)[:cells] / tilt[:, None]
    probabilities = (np.cumsum(gains, axis=0) - gains / 2)[[round(time / step) for time in times]]
    probabilities[:, R] += probabilities[:, EXTREME]
    return probabilities


def initiation_times(sd_of_stress, sd_of_temperature):
    """Return the distribution of tau, by Gauss-Legendre quadrature over the factor that varies.

    The factors are normal, truncated at 75 MPa and 25 K from their means. One of the two sds must be 0.
    """
    sd = sd_of_stress + sd_of_temperature
    reach = min(8, (75 if sd_of_stress else 25) / sd)
    scores, weights = np.polynomial.legendre.leggauss(40)
    scores, weights = reach * scores, weights * np.exp(-((reach * scores) ** 2) / 2)
    stress, temperature = 460 + sd_of_stress * scores, 598.15 + sd_of_temperature * scores
    return list(zip(9.2e7 * stress**-7 * np.exp(129 / (8.314e-3 * temperature)), weights / weights.sum(), strict=True))


def main():
    def show(title, values):
        print(f"  {title:32}", *(f"{value:.6e}" for value in values))

    for step in (0.02, 0.005, 0.002):
        print(f"Step {step}")
        for time, row in zip((5, 10, 80), solve((5, 10, 80), step), strict=True):
            show(f"t = {time}", row[:EXTREME])
        for stress, temperature, time in ((0, 1, 80), (1, 0, 80), (0, 10, 5)):
            row = solve([time], step, taus=initiation_times(stress, temperature))[0]
            show(f"sd {stress} MPa, {temperature} K, t = {time}", row[:EXTREME])
        for delta in (1e-4, 0):
            show(f"shocks, delta = {delta}", solve([80], step, shocks=(delta, 0.3))[0])
        for delta in (1e-4, 1.5e-4, 2e-4):
            rows = [solve([80], step, shocks=(delta, epsilon))[0] for epsilon in (0.2, 0.3, 0.4)]
            show(f"reliability, delta = {delta}", [1 - row[R] for row in rows])


if __name__ == "__main__":
    main()
