"""Families with uncertain parameters. Their answers are integrals over each parameter's normal score."""

import math

import numpy as np
from scipy import special, stats

from .cases import ask, unit
from .reference import at_least, at_scores, scores

_Z95 = float(special.ndtri(0.95))


def _skewed(draw, size):
    """Return the formula of an uncertain rate, and SciPy's distribution."""
    factor, shape = draw.choice([3, 5, 10, 30]), draw.choice([0.5, 1.5, 4])
    formula, family, arguments = draw.choice(
        [
            (f"lognormal(median={size}, error_factor={factor})", stats.lognorm, (math.log(factor) / _Z95, 0, size)),
            (f"gamma({shape}, {size})", stats.gamma, (shape, 0, size)),
            (f"{size} * 10**uniform(-1, 1)", stats.loguniform, (size / 10, size * 10)),
            (f"weibull({shape}, {size})", stats.weibull_min, (shape, 0, size)),
        ]
    )
    return formula, family(*arguments)


def uncertain_rate(draw):
    """The units of a k-out-of-n group share one rate from a data book. Each has its own repair, or none."""
    formula, law = _skewed(draw, draw.decades(1e-9, 1e-4))
    count, repair = draw.randint(1, 4), draw.choice([0, draw.repair_rate()])
    k, price, (z, weights) = draw.randint(1, count), draw.cost(), scores()
    repairs = repair and {"rate": repair, "servers": "inf"}
    net = unit({"rate": "lam", "servers": "inf"}, repairs, count=count, lam=formula)
    times, rate = None if repair and draw.chance(0.5) else draw.times(), at_scores(law, z)
    down = rate / (rate + repair) * -np.expm1(-np.outer(times or [np.inf], rate + repair))
    lost = at_least(k, [down] * count) @ weights
    return ask(net, times, "U", U=(f"Down >= {k}", lost), cost=(f"{price} * Down", price * count * down @ weights))


def uncertain_life(draw):
    """The scale of a wear-out life is uncertain, or the time at which wear-out sets in."""
    median, sigma, shape, times = draw.decades(2e4, 2e6), draw.between(0.2, 1), draw.between(1.5, 8), draw.times()
    z, weights = scores([math.log(time / median) / sigma for time in times if math.log(median / time) < 12 * sigma])
    scale, x = median * np.exp(sigma * z), np.array(times)[:, None]
    base, worn = draw.decades(1e-9, 1e-6), draw.decades(1e-5, 1e-3)
    fail, cumulative = draw.choice(
        [
            ({"delay": f"weibull({shape}, eta)"}, (x / scale) ** shape),
            ({"rate": f"{base} + {shape} / eta * (t / eta)**({shape} - 1)"}, base * x + (x / scale) ** shape),
            ({"rate": f"{base} + ({worn} if t > eta else 0)"}, base * x + worn * np.maximum(x - scale, 0)),
        ]
    )
    if "if" in fail.get("rate", ""):  # The survival then falls steeply just short of each output time.
        near = np.log(np.outer(times, 1 - 0.7 ** np.arange(1, 40)) / median) / sigma
        z, weights = scores(np.clip([*near.ravel(), *np.log(x.ravel() / median) / sigma], -12, 12))
        cumulative = base * x + worn * np.maximum(x - median * np.exp(sigma * z), 0)
    net = unit(fail, eta=f"lognormal(log({median}), {sigma})")
    return ask(net, times, "F", F=("ever(Down)", -np.expm1(-cumulative) @ weights))


def overstress(draw):
    """A unit fails fast if its load exceeds its strength, or if its temperature is out of range on either side."""
    base, fast, times = draw.decades(1e-9, 1e-6), draw.decades(1e-4, 1), draw.times()
    if draw.chance(0.5):
        load, strength, margin = draw.between(0.1, 0.4), draw.between(0.05, 0.2), draw.between(2, 5.5)
        median = round(100 * math.exp(margin * math.hypot(load, strength)))
        parameters = {"load": f"lognormal(log(100), {load})", "strength": f"lognormal(log({median}), {strength})"}
        condition, p = "load > strength", special.ndtr(-math.log(median / 100) / math.hypot(load, strength))
    else:
        sd = draw.between(3, 15)
        low, high = round(330 - sd * draw.between(2.5, 5.5)), round(330 + sd * draw.between(2.5, 5.5))
        parameters, condition = {"T": f"normal(330, {sd})"}, f"T < {low} or T > {high}"
        p = special.ndtr((low - 330) / sd) + special.ndtr((330 - high) / sd)
    net, price = unit({"rate": f"{fast} if {condition} else {base}"}, **parameters), draw.cost()
    failed = -p * np.expm1(-fast * np.array(times)) - (1 - p) * np.expm1(-base * np.array(times))
    return ask(net, times, "F", F=("ever(Down)", failed), loss=(f"{price} * Down", price * failed))


def stress_factors(draw):
    """A rate is a product of uncertain factors, as in a parts count. A product's Sobol indices have a closed form."""
    sigma, energy, sd = draw.between(0.2, 1), draw.between(0.3, 0.9), draw.between(3, 12)
    limit, jump = round(330 + sd * draw.between(1, 3.5)), draw.decades(3, 1000)
    z, weights = scores([(limit - 330) / sd])
    kelvin = 330 + sd * z
    heat, of_heat = draw.choice(
        [
            (f"exp({energy} / 8.617e-5 * (1/330 - 1/T))", np.exp(energy / 8.617e-5 * (1 / 330 - 1 / kelvin))),
            (f"({jump} if T > {limit} else 1)", np.where(kelvin > limit, jump, 1.0)),
        ]
    )
    factors = {"quality": np.exp(sigma * z), "T": of_heat, "duty": 0.2 + 0.8 * special.ndtr(z)}
    base, time = draw.decades(1e-9, 1e-5), draw.times()[-1]
    net = unit({"rate": 0}, quality=f"lognormal(0, {sigma})", T=f"normal(330, {sd})", duty="uniform(0.2, 1)")
    net.add_transition("glitch", "Up", "Up", rate=f"{base} * quality * duty * {heat}")
    means = {name: values @ weights for name, values in factors.items()}
    ratios = {name: values**2 @ weights / means[name] ** 2 for name, values in factors.items()}
    whole = math.prod(ratios.values())
    indices = {name: ((r - 1) / (whole - 1), (r - 1) * whole / r / (whole - 1)) for name, r in ratios.items()}
    case = ask(net, [time], glitches=("fired(glitch)", base * time * math.prod(means.values())))
    return case._replace(indices=indices)
