"""From a Higgs and singlet potential to the chiral flux, through WallGo (pip install WallGo)."""

import logging

import numpy as np
import WallGo

import jaxwall as jw

TEMPERATURE = 100.0  # GeV


class Potential(WallGo.EffectivePotential):
    """Thermal masses only. The singlet has a vev outside the bubble, the Higgs inside."""

    fieldCount = 2
    effectivePotentialError = 1e-15

    def evaluate(self, fields, temperature):
        fields = WallGo.Fields(fields)
        h2, s2, t2 = fields.getField(0) ** 2, fields.getField(1) ** 2, np.asarray(temperature) ** 2
        higgs = (0.43 * t2 - 7812) * h2 / 2 + 0.129 * h2**2 / 4
        singlet = (0.4 * t2 - 12_832) * s2 / 2 + s2**2 / 4
        return higgs + singlet + 0.9 * h2 * s2 / 4 - 107.75 * np.pi**2 / 90 * t2**2


class Model(WallGo.GenericModel):
    fieldCount = 2
    potential = Potential()

    def getEffectivePotential(self):
        return self.potential


def solve_wall():
    manager = WallGo.WallGoManager()
    manager.setVerbosity(logging.ERROR)
    manager.config.configThermodynamics.phaseTracerTol = 1e-6  # loose, for speed
    manager.config.configEOM.errTol = 1e-2
    manager.registerModel(Model())
    manager.setupThermodynamicsHydrodynamics(
        WallGo.PhaseInfo(WallGo.Fields([0.0, 95.0]), WallGo.Fields([165.0, 0.0]), TEMPERATURE),
        WallGo.VeffDerivativeSettings(10.0, [10.0, 10.0]),
    )
    return manager.solveWall(WallGo.WallSolverSettings(bIncludeOffEquilibrium=False))


if __name__ == "__main__":
    results = solve_wall()
    wall = jw.from_wallgo(results, cutoff=500.0)
    flux = jw.flux(wall, mass=20.0, temperature=TEMPERATURE, velocity=results.wallVelocity)
    print(f"velocity {results.wallVelocity:.3f}, flux {flux.value:.4e}")
