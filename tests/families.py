"""Seeded families of models, each with its V in NumPy, and a search of that V by brute force."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxwall as jw
from jaxwall.observables.cooling import mapped
from tests import loops

V, HIGGS = loops.V, 125.0
FINDINGS = "", "smooth", "never nucleates", "not the lowest", "unbounded", "at once"


class Family(NamedTuple):
    couplings: Callable
    """From a random generator and a count."""
    model: Callable
    """jaxwall's, from the couplings."""
    potential: Callable
    """V(fields, T) and today's vacuum, from one model's."""


def _mixed_singlet(fields, p):
    h, s, t2 = fields[..., 0], fields[..., 1], p["temperature"] ** 2
    higgs = ((0.335 + p["l"] / 2 + p["a2"] / 24) * t2 - p["mu2"]) * h**2 / 2 + p["l"] * h**4 / 4
    own = (p["b2"] + (p["a2"] / 6 + p["b4"] / 4) * t2) * s**2 / 2 + p["b3"] * s**3 / 3
    own += (p["a1"] + p["b3"]) * t2 * s / 12 + p["b4"] * s**4 / 4
    return higgs + own + (p["a1"] + p["a2"] * s) * s * h**2 / 4


def _mixed_couplings(random, count):
    """From the second scalar's mass, its mixing with the Higgs boson, and its vev.

    Most would have a deeper vacuum, so a coarse grid sorts out those that plainly do.
    """
    wanted, count = count, 8 * count
    ranges = (150, 600), (-0.3, 0.3), (20, 200), (0.2, 4), (0.3, 5)
    mass, sine, s, a2, b4 = (random.uniform(*ends, count) for ends in ranges)
    split = mass**2 - HIGGS**2
    hh, ss, hs = HIGGS**2 + split * sine**2, mass**2 - split * sine**2, split * sine
    a1 = 2 * hs * np.sqrt(1 - sine**2) / V - 2 * a2 * s
    b3 = (ss - 2 * b4 * s**2 + a1 * V**2 / (4 * s)) / s
    b2 = -b3 * s - b4 * s**2 - a1 * V**2 / (4 * s) - a2 * V**2 / 2
    own = {"a1": a1, "a2": a2, "b2": b2, "b3": b3, "b4": b4, "s": s}
    own |= {"l": hh / (2 * V**2), "mu2": (hh + (a1 + a2 * s) * s) / 2}
    cold, grid = own | {"temperature": 0}, np.mgrid[0:400:6j, -600:600:19j].reshape(2, -1).T
    today = _mixed_singlet(np.stack([V + 0 * s, s], axis=1), cold)
    kept = np.flatnonzero(_mixed_singlet(grid[:, None], cold).min(axis=0) > today)[:wanted]
    return {name: a[kept] for name, a in own.items()}


def _loop_singlet(doublets, singlets, p):
    a, s2 = jnp.vdot(doublets, doublets).real, jnp.sum(singlets**2)
    higgs = p["lambda_h"] * a**2 - p["mu2_h"] * a
    return higgs + (p["lambda_hs"] * a - p["mu2_s"]) * s2 / 2 + p["lambda_s"] * s2**2 / 4


def _loop_singlet_couplings(random, count):
    mass, portal, own = (random.uniform(*ends, count) for ends in ((80, 200), (0.4, 1.8), (0.8, 2)))
    higgs = {"mu2_h": np.full(count, HIGGS**2 / 2), "lambda_h": np.full(count, HIGGS**2 / 2 / V**2)}
    return higgs | {"mu2_s": portal * V**2 / 2 - mass**2, "lambda_s": own, "lambda_hs": portal}


def _doublet_couplings(random, count):
    """From the heavy scalars' masses, in alignment."""
    ranges = (150, 400), (0, 300), (-30, 30), (1.5, 6), (0.8, 1), (0, 0.3)
    even, above, charged, tangent, soft, odd = (random.uniform(*ends, count) for ends in ranges)
    pseudo2, charged2, soft = (even + above) ** 2, (even + above + charged) ** 2, soft * even**2
    excess = even**2 - soft
    quartics = {
        "L1": HIGGS**2 + excess * tangent**2,
        "L2": HIGGS**2 + excess / tangent**2,
        "L3": HIGGS**2 - even**2 + 2 * charged2 - soft,
        "L4": soft + pseudo2 - 2 * charged2,
        "re_L5": soft - pseudo2,
    }
    rest = {"im_L5": odd, "re_m12sq": soft * tangent / (1 + tangent**2), "tbeta": tangent}
    return {name: a / V**2 for name, a in quartics.items()} | rest


def _with_vacuum(model):
    return model, model.vacuum


def _doublets(p):
    names = "l1", "l2", "l3", "l4", "l5", "l5i", "m12", "tan_beta"
    return _with_vacuum(loops.two_doublets(**dict(zip(names, p.values(), strict=True))))


FAMILIES = {
    "singlets with no Z₂": Family(
        _mixed_couplings,
        lambda p: jw.Model(_mixed_singlet, p, vacuum=lambda p: [V, p["s"]]),
        lambda p: (lambda x, t: _mixed_singlet(x, p | {"temperature": t}), np.array([V, p["s"]])),
    ),
    "one-loop singlets": Family(
        _loop_singlet_couplings,
        lambda p: jw.higgs_sector(
            _loop_singlet, p, singlets=1, vacuum=[V, 0], counterterms=["mu2_h", "lambda_h", "mu2_s"]
        ),
        lambda p: _with_vacuum(loops.singlets(**p)),
    ),
    "one-loop doublets": Family(
        _doublet_couplings, lambda p: jw.named_model("two-doublets-one-loop", **p), _doublets
    ),
}


def lowest(potential, t, centre, reach, rounds=12, count=400):
    """The least V within about `reach` of the centre, and its place, by shrinking random clouds."""
    random, centre = np.random.default_rng(0), np.array(centre, float)
    for _ in range(rounds):
        cloud = random.uniform(-reach, reach, (count, len(centre)))
        cloud[count // 2 :] *= random.random((count - count // 2, len(centre))) < 0.6  # on the axes
        cloud = centre + np.vstack([0 * centre, cloud])
        values = potential(cloud, t)
        centre, reach, count = cloud[values.argmin()], reach * 0.45, 12 * len(centre)
    return values.min(), centre


def _settled(potential, t, fields, step=0.03):
    """V at the minimum near these fields, by two of Newton's steps on differences."""
    fields, axes = np.array(fields), step * np.eye(len(fields))
    offsets = np.array([1, 1, -1, -1])[:, None, None, None] * axes[:, None]
    offsets = offsets + np.array([1, -1, 1, -1])[:, None, None, None] * axes
    for _ in range(2):
        a, b, c, d = potential(fields + offsets, t)
        slope, bend = np.diag(a - d) / (4 * step), (a - b - c + d) / (4 * step**2)
        moved = fields - np.linalg.lstsq(bend, slope, rcond=1e-4)[0]
        fields = min(fields, moved, key=lambda own: potential(own, t))
    return potential(fields, t)


def faults(family, couplings):
    """The transitions, and for each model what brute force contradicts."""
    model = family.model(couplings)
    found, (phases, stays) = jw.transition(model), mapped(model)
    causes, levels = found.cause, np.asarray(found.critical_temperature)
    temperatures, vacua = np.asarray(found.nucleation_temperature), np.asarray(found.vacua)
    tables = np.asarray(phases.temperature), np.asarray(phases.fields)

    def of_one(n):
        potential, today = family.potential({name: a[n] for name, a in couplings.items()})
        origin, noise = 0 * today, 1e-7 * V**4
        depths = (lowest(potential, 0.25, origin, reach)[0] for reach in (1.5 * V, 6 * V))
        depths = np.array(list(depths)) - potential(today, 0.25)
        if causes[n] in ("not the lowest", "unbounded"):
            return [] if depths.min() < -noise else ["today's vacuum is the lowest"]
        wrong = ["today's vacuum is not the lowest"] * int(depths[0] < -noise)
        for t in np.geomspace(30, min(300, stays.entered[n, 0]), 9):
            known = [
                [np.interp(t, grid, column) for column in fields.T]
                for grid, fields in zip(tables[0][n], tables[1][n], strict=True)
                if grid[0] <= t <= grid[-1]
            ]
            ours = min((_settled(potential, t, own) for own in known), default=np.inf)
            if lowest(potential, t, origin, 1.5 * V, 7)[0] < ours - 10 * noise:
                wrong.append(f"a phase is missing at {t:.4g}")
        if causes[n]:
            return wrong
        for vacuum in vacua[n]:
            if potential(vacuum, t := temperatures[n]) > _settled(potential, t, vacuum) + 1:
                wrong.append("a vacuum is no minimum")
        gaps = []
        for t in levels[n] * (1 + np.array([-1e-5, 1e-5])):
            grids, fields = map(np.asarray, (found.phases.temperature[n], found.phases.fields[n]))
            pair = ([np.interp(t, grids[k], column) for column in fields[k].T] for k in range(2))
            gaps.append(np.diff([_settled(potential, t, own) for own in pair]).item())
        return wrong + ["the phases are not level at T_c"] * (not gaps[0] < 0 < gaps[1])

    return found, [of_one(n) if cause in FINDINGS else [] for n, cause in enumerate(causes)]
