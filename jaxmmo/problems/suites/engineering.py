"""The real-world engineering problems of the RE suite (Tanabe & Ishibuchi 2020).

Source: the authors' repository, github.com/ryojitanabe/reproblems, and not the article. The
formulas were written from its supplementary file (`doc/re-supplementary_file.pdf`) and its code.
Where those two disagree, as in RE22, RE24 and RE25, this module follows the code. The ideal and
nadir points are from its `ideal_nadir_points` folder, except for the nadir of RE21. The C and
Python code there is under the GNU GPL, version 3 or later. The repository has no licence file for
the rest. The formulas here are rearranged, and tested against values from that code.

Where a design has constraints, the last objective is their total violation. Discrete variables are
rounded inside the function, as the suite defines them.
"""

import math
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.problems.function import BuiltInFunction
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Reference
from jaxmmo.problems.suites.builtin import Factory

PI = math.pi
ROOT2 = math.sqrt(2)
PROBLEMS: dict[str, Factory] = {}
Objectives = tuple[Array, ...]
Formula = Callable[..., Objectives]
"""Maps the variables, as separate scalars, to the objectives."""

BAR_AREAS = """0.2 0.31 0.4 0.44 0.6 0.62 0.79 0.8 0.88 0.93 1 1.2 1.24 1.32 1.4 1.55 1.58 1.6 1.76
1.8 1.86 2 2.17 2.2 2.37 2.4 2.48 2.6 2.64 2.79 2.8 3 3.08 3.16 3.41 3.52 3.6 3.72 3.95 3.96 4 4.03
4.2 4.34 4.4 4.65 4.74 4.8 4.84 5 5.28 5.4 5.53 5.72 6 6.16 6.32 6.6 7.11 7.2 7.8 7.9 8 8.4 8.69 9
9.48 10 10.27 11 11.06 11.85 12 13 14 15"""
"""The allowed areas of reinforcement in RE22. Between 3.08 and 3.16 the authors' code has "3,10",
apparently for 3.10. Their fronts were made with that code, so this has 10 and lacks 3.1."""
WIRE_DIAMETERS = """0.092 0.105 0.12 0.135 0.148 0.162 0.177 0.192 0.207 0.225 0.244 0.263 0.283
0.307 0.331 0.362 0.394 0.4375 0.5"""
"""The allowed wire diameters in RE25, without those that are below its lower bound."""


def _register(
    name: str,
    box: Sequence[tuple[float, float]],
    ideal: Sequence[float],
    nadir: Sequence[float],
    integer: Sequence[int] = (),
) -> Callable[[Formula], Formula]:
    """A decorator that adds a formula to `PROBLEMS`.

    `box` has the lower and upper bound of each variable, and `integer` the positions of those that
    are rounded.
    """

    def register(fn: Formula) -> Formula:
        def objectives(x: Array) -> Array:
            return jnp.stack(fn(*(v.round() if i in integer else v for i, v in enumerate(x))))

        def build() -> Problem:
            problem = Problem(BuiltInFunction(objectives), *np.transpose(box), integer=integer)
            return problem.unchecked(reference=Reference(extent=(ideal, nadir)))

        PROBLEMS[name] = build
        return fn

    return register


def _nearest_size(value: Array, table: str) -> Array:
    """The nearest number in a table of sizes, which is text in ascending order."""
    sizes = np.array(table.split(), float)
    return jnp.asarray(sizes)[(value > (sizes[1:] + sizes[:-1]) / 2).sum()]


def _total_violation(*constraints: Array) -> Array:
    """The sum of the amounts by which the values exceed 0."""
    return jnp.maximum(jnp.stack(constraints), 0).sum()


# This nadir point is computed from the ends of the front. The authors' is for an earlier formula.
@_register("RE21", [(1, 3), (ROOT2, 3), (ROOT2, 3), (1, 3)], [1237.84, 2.76142e-3], [2886.37, 0.04])
def _four_bar_truss(a: Array, b: Array, c: Array, d: Array) -> Objectives:
    return 200 * (2 * a + ROOT2 * b + jnp.sqrt(c) + d), (1 / a + ROOT2 / b - ROOT2 / c + 1 / d) / 50


@_register("RE22", [(0.2, 15), (0, 20), (0, 40)], [5.88, 0], [361.263, 180.015])
def _concrete_beam(area: Array, width: Array, depth: Array) -> Objectives:
    area, width = _nearest_size(area, BAR_AREAS), jnp.maximum(width, 1e-9)  # Its bounds include 0.
    strength_shortfall = 180 + 7.735 * area**2 / width - area * depth
    return 29.4 * area + 0.6 * width * depth, _total_violation(
        strength_shortfall, depth / width - 4
    )


@_register(
    "RE23", [(1, 100), (1, 100), (10, 200), (10, 240)], [15.9018, 0], [5852.06, 1288670], (0, 1)
)
def _pressure_vessel(shell: Array, head: Array, r: Array, length: Array) -> Objectives:
    shell, head = shell / 16, head / 16
    cost = 0.6224 * shell * r * length + 1.7781 * head * r**2
    cost += shell**2 * (3.1661 * length + 19.84 * r)
    volume = PI * r**2 * (length + 4 * r / 3)
    return cost, _total_violation(0.0193 * r - shell, 0.00954 * r - head, 1_296_000 - volume)


@_register("RE24", [(0.5, 4), (0.5, 50)], [60.5, 0], [481.608, 44.2819])
def _hatch_cover(flange: Array, height: Array) -> Objectives:
    bending, deflection = 4500 / (flange * height), 562 / (700 * flange * height**2)
    ratios = bending / 700, 4 / height, deflection / 1.5, bending / (7000 * flange**2)
    return flange + 120 * height, _total_violation(*(ratio - 1 for ratio in ratios))


@_register("RE25", [(1, 70), (0.6, 3), (0.09, 0.5)], [0.0375913, 0], [0.40397, 2224670], (0,))
def _coil_spring(coils: Array, diameter: Array, wire: Array) -> Objectives:
    """The suite's fifth constraint is left out, because it is always zero."""
    wire = _nearest_size(wire, WIRE_DIAMETERS)
    index, compliance = diameter / wire, 8 * coils * diameter**3 / (11.5e6 * wire**4)
    stress = 8000 * ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * diameter / (PI * wire**3)
    length = 1000 * compliance + 1.05 * (coils + 2) * wire
    violation = _total_violation(
        stress - 189_000, length - 14, 3 - index, 300 * compliance - 6, 700 * compliance - 1.25
    )
    return PI**2 * diameter * wire**2 * (coils + 2) / 4, violation


@_register(
    "RE31",
    [(1e-5, 100), (1e-5, 100), (1, 3)],
    [5.53732e-5, 0.333333, 0],
    [500.003, 8246210, 19359900],
)
def _two_bar_truss(a: Array, b: Array, height: Array) -> Objectives:
    long, short = jnp.sqrt(16 + height**2), jnp.sqrt(1 + height**2)
    weight = a * long + b * short
    stress_a, stress_b = 20 * long / (a * height), 80 * short / (b * height)
    return weight, stress_a, _total_violation(weight - 0.1, stress_a - 1e5, stress_b - 1e5)


@_register(
    "RE32",
    [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)],
    [0.0102055, 4.3904e-4, 0],
    [37.7832, 17561.6, 425063000],
)
def _welded_beam(weld: Array, length: Array, height: Array, width: Array) -> Objectives:
    load, span, youngs_modulus, shear_modulus = 6000, 14, 30e6, 12e6
    throat, half_depth = ROOT2 * weld * length, (weld + height) / 2
    radius, primary_shear = jnp.hypot(length / 2, half_depth), load / throat
    secondary_shear = (
        load * (span + length / 2) * radius / (2 * throat * (length**2 / 12 + half_depth**2))
    )
    shear = jnp.sqrt(
        primary_shear**2 + primary_shear * secondary_shear * length / radius + secondary_shear**2
    )
    bending = 6 * load * span / (width * height**2)
    buckling = 4.013 * youngs_modulus / (6 * span**2) * height * width**3
    buckling *= 1 - height / (4 * span) * math.sqrt(youngs_modulus / shear_modulus)
    return (
        1.10471 * weld**2 * length + 0.04811 * height * width * (span + length),
        4 * load * span**3 / youngs_modulus / (width * height**3),
        _total_violation(shear - 13_600, bending - 30_000, weld - width, load - buckling),
    )


@_register(
    "RE33",
    [(55, 80), (75, 110), (1000, 3000), (11, 20)],
    [-0.721525, 1.13907, 0],
    [5.3067, 3.12833, 25],
)
def _disc_brake(inner: Array, outer: Array, force: Array, faces: Array) -> Objectives:
    ring = (outer - inner) * (outer + inner)
    arm = (outer**2 + outer * inner + inner**2) / (outer + inner)
    torque, pressure = force * faces * arm, force / ring
    heat = 2.22e-3 * pressure * arm
    violation = _total_violation(
        20 + inner - outer, pressure / 3.14 - 0.4, heat - 1, 900 - 0.0266 * torque
    )
    return 4.9e-5 * ring * (faces - 1), 9.82e6 / torque, violation


@_register("RE34", [(1, 3)] * 5, [1661.708, 6.1428, 0.0394], [1695.2, 10.7454, 0.264])
def _crashworthiness(a: Array, b: Array, c: Array, d: Array, e: Array) -> Objectives:
    """The variables are the thicknesses of five members at the front of a vehicle."""
    mass = 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    acceleration = a * (1.15 - 0.1106 * a - 0.3695 * d + 0.0861 * e) + b * (0.3628 * d - 1.0427)
    acceleration += c * (0.9738 - 0.3437 * c) + d * (0.8364 + 0.1764 * d)
    intrusion = a * (0.0181 - 0.0073 * b) + b * (0.1024 - 0.0241 * b + 0.024 * c - 0.0118 * d)
    intrusion += c * (0.0421 - 0.0204 * d - 0.008 * e) + 0.0109 * d**2
    return mass + 1640.2823, acceleration + 6.5856, intrusion - 0.0551


@_register(
    "RE35",
    [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
    [2352.35, 694.234, 0],
    [6634.56, 1695.96, 397.359],
    (2,),
)
def _speed_reducer(
    face: Array, module: Array, teeth: Array, l1: Array, l2: Array, d1: Array, d2: Array
) -> Objectives:
    """`l1`, `l2`, `d1` and `d2` are the lengths and diameters of the two shafts."""
    gear, pitch = face * module**2, module * teeth
    volume = 0.7854 * (gear * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934))
    constraints = [1 / (gear * teeth) - 1 / 27, 1 / (gear * teeth**2) - 1 / 397.5, pitch - 40]
    constraints += [face / module - 12, 5 - face / module]
    stresses = []
    shafts = (l1, d1, 1.69e7, 1.5, 1300), (l2, d2, 1.575e8, 1.1, 1100)
    for length, d, torsion, length_factor, limit in shafts:
        volume += d**2 * (0.7854 * length + 7.477 * d - 1.508 * face)
        stresses.append(10 * jnp.sqrt((745 * length / pitch) ** 2 + torsion) / d**3)
        constraints += [length**3 / (pitch * d**4) - 1 / 1.93, length_factor * d + 1.9 - length]
        constraints += [stresses[-1] - limit]
    return volume, stresses[0], _total_violation(*constraints)


@_register("RE36", [(12, 60)] * 4, [7.89474e-5, 12, 0], [5.931, 56, 0.355721], range(4))
def _gear_train(*teeth: Array) -> Objectives:
    error = abs(6.931 - teeth[2] * teeth[3] / (teeth[0] * teeth[1]))
    return error, jnp.stack(teeth).max(), _total_violation(error / 6.931 - 0.5)


@_register("RE37", [(0, 1)] * 4, [0.00889341, 0.00488, -0.4315], [0.989491, 0.956588, 0.987531])
def _rocket_injector(a: Array, h: Array, o: Array, t: Array) -> Objectives:
    """`a` is the flow angle, `h` and `o` the hydrogen and oxygen areas, `t` the tip thickness."""
    face = 0.692 + a * (0.477 - 0.167 * a - 0.0129 * h - 0.0634 * o - 0.0521 * t)
    face += h * (-0.687 + 0.0796 * h - 0.0257 * o + 0.00156 * t)
    face += o * (-0.08 + 0.0877 * o + 0.00198 * t) + t * (-0.065 + 0.0184 * t)
    length = 0.153 + a * (-0.322 + 0.175 * a + 0.0185 * h - 0.251 * o + 0.0134 * t)
    length += h * (0.396 - 0.0701 * h + 0.179 * o + 0.0296 * t)
    length += o * (0.424 + 0.015 * o + 0.0752 * t) + t * (0.0226 + 0.0192 * t)
    tip = 0.37 + a * (-0.205 - 0.135 * a + 0.0141 * h + 0.208 * o + 0.353 * t)
    tip += h * (0.0307 + 0.0998 * h - 0.0301 * o) + o * (0.108 - 0.226 * o - 0.0497 * t)
    tip += t * (1.019 - 0.423 * t) + h * o * (0.281 * o - 0.245 * h - 0.281 * a)
    tip += a * (0.202 * a * h - 0.281 * a * o - 0.342 * h**2 - 0.184 * t**2)
    return face, length, tip


@_register(
    "RE41",
    [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)],
    [15.576, 3.58525, 10.6106, 0],
    [39.2905, 4.42725, 13.0914, 9.49402],
)
def _side_impact(
    a: Array, b: Array, c: Array, d: Array, e: Array, f: Array, g: Array
) -> Objectives:
    """The variables are the thicknesses of seven parts of a car."""
    weight = 1.98 + 4.9 * a + 6.67 * b + 6.98 * c + 4.01 * d + 1.78 * e + 1e-5 * f + 2.73 * g
    force, pillar = 4.72 - 0.5 * d - 0.19 * b * c, 10.58 - b * (0.674 * a + 0.67275)
    door = 16.45 - 0.489 * c * g - 0.843 * e * f
    chest = -0.106 - 0.0587118 * a + 0.030408 * c + e * (0.00817 - 0.00364 * f)
    violation = _total_violation(
        0.16 - 0.3717 * b * d - 0.0092928 * c,
        -0.059 - a * (0.0159 * b + 0.06486) - 0.019 * b * g + 0.0144 * c * e + 0.0154464 * f,
        chest + b * (0.03099 * f - 0.018 * (g + b)),
        0.42 + b * (0.227 * b - 0.61) - 0.031296 * c - 0.031872 * g,
        -3.02 + 3.818 * c - 4.2 * a * b + 1.27296 * f - 2.68065 * g,
        3.31728 + 2.95 * c - b * (5.057 * a + 3.795) - 3.4431 * g,
        14.36 - 9.9 * b - 4.4505 * a,
        *(force - 4, pillar - 9.9, door - 15.7),
    )
    return weight, force, (pillar + door) / 2, violation


@_register(
    "RE42",
    [(150, 274.32), (20, 32.31), (13, 25), (10, 11.71), (14, 18), (0.63, 0.75)],
    [-2756.26, 3962.56, 1947.88, 0],
    [-1010.52, 13827.1, 2611.97, 12.4377],
)
def _ship(
    length: Array, beam: Array, depth: Array, draft: Array, knots: Array, block: Array
) -> Objectives:
    displacement = 1.025 * length * beam * draft * block
    froude = 0.5144 * knots / jnp.sqrt(9.8065 * length)
    admiralty = 4456.51 + block * (4977.06 * block - 8105.61)
    admiralty += froude * (block * (12_817 - 10_847.2 * block) - 6960.32)
    power = displacement ** (2 / 3) * knots**3 / admiralty
    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * block**0.5
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    light_weight = steel + outfit + 0.17 * power**0.9
    deadweight, daily_fuel = displacement - light_weight, 0.00456 * power + 0.2
    # The suite multiplies by the speed, although a travel time would be divided by it.
    sea_days = 5000 / 24 * knots
    cargo = deadweight - daily_fuel * (sea_days + 5) - 2 * jnp.sqrt(deadweight)
    trips = 350 / (sea_days + cargo / 4000 + 1)
    annual_cost = (
        0.26 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8) + 40_000 * deadweight**0.3
    )
    annual_cost += trips * (105 * daily_fuel * sea_days + 6.3 * deadweight**0.8)
    metacentric_height = 0.53 * draft + (0.085 - 0.002 / block) * beam**2 / draft - 1 - 0.52 * depth
    violation = _total_violation(
        *(6 - length / beam, length / depth - 15, length / draft - 19),
        *(
            draft - 0.45 * deadweight**0.31,
            draft - 0.7 * (depth + 1),
            3000 - deadweight,
            deadweight - 500_000,
        ),
        *(froude - 0.32, 0.07 * beam - metacentric_height),
    )
    return annual_cost / (cargo * trips), light_weight, -cargo * trips, violation


@_register(
    "RE61",
    [(0.01, 0.45), (0.01, 0.1), (0.01, 0.1)],
    [63840.3, 30, 285347, 183750, 7.22222, 0],
    [80896.9, 1350, 2853470, 7076860, 87748.6, 2.50995],
)
def _storm_drains(storage: Array, treatment_rate: Array, overflow_rate: Array) -> Objectives:
    product = storage * treatment_rate
    coefficients = (
        (0.00139 / product, 4.94, 1.08),
        (0.000306 / product, 1.082, 1.0986),
        (12.307 / product, 49_408.24, 45_948.98),
        (2.098 / product, 8046.33, 16_696.71),
        (2.138 / product, 7883.39, 10_705.04),
        (0.417 * product, 1721.26, 2136.54),
        (0.164 / product, 631.13, 604.48),
    )
    return (
        106_780.37 * (treatment_rate + overflow_rate) + 61_704.67,
        3000 * storage,
        305_700 * 2289 / (0.06 * 2289) ** 0.65 * treatment_rate,
        250 * 2289 * jnp.exp(2.74 - 39.75 * treatment_rate + 9.9 * overflow_rate),
        25 * (1.39 / product + 4940 * overflow_rate - 80),
        _total_violation(
            *(term + rate * overflow_rate - limit for term, rate, limit in coefficients)
        ),
    )
