"""From a Higgs and singlet potential to n_B/s and the flux, through WallGo (pip install WallGo)."""

import logging

import numpy as np
import WallGo

import jaxwall as jw

TEMPERATURE = 100.0  # of nucleation, in GeV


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


def plasma_ahead(results):
    """T₊ and v₊. The wall heats and pushes this plasma, so they are not T_n and wallVelocity."""
    # The profile is in the wall's frame, and ends in the symmetric phase.
    return {"temperature": results.temperaturePlus, "velocity": abs(results.velocityProfile[-1])}


if __name__ == "__main__":
    results = solve_wall()
    wall, plasma = jw.from_wallgo(results, cutoff=500.0), plasma_ahead(results)
    print(f"v_w = {results.wallVelocity:.4f}")
    print("v₊ = {velocity:.4f}, T₊ = {temperature:.2f}".format(**plasma))
    top_mass = 0.7 * results.fieldProfiles[0][0]
    print(f"n_B/s by the top's transport {jw.transport(wall, top_mass, **plasma).value:.3e}")
    print(f"flux of a light fermion {jw.flux(wall, 20.0, **plasma).value:.4e}")
