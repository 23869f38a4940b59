"""The posterior of a wall's phase and width, by NumPyro's NUTS. Needs `pip install numpyro`."""

import jax
import numpy as np
import numpyro
from numpyro.distributions import LogNormal, Normal
from numpyro.infer import MCMC, NUTS, init_to_median

import jaxwall as jw

MASS, ENERGY, SIGMA = 0.5, np.linspace(0.55, 1.5, 12), 2e-3


def model(data):
    delta_theta = numpyro.sample("delta_theta", Normal(-0.5, 1))
    width = numpyro.sample("width", LogNormal(0, 0.3))
    found = jw.scatter(jw.Kink(delta_theta, width), ENERGY, MASS, atol=1e-6, rtol=0)
    numpyro.sample("delta_r", Normal(found.delta_r, SIGMA), obs=data)


noise = np.random.default_rng(0).normal(0, SIGMA, ENERGY.size)
data = jw.scatter(jw.Kink(-1.0, 1.0), ENERGY, MASS).delta_r + noise
sampler = MCMC(
    NUTS(model, init_strategy=init_to_median, max_tree_depth=5),
    num_warmup=60,
    num_samples=60,
    progress_bar=False,
)
sampler.run(jax.random.key(0), data)
posterior = sampler.get_samples()
for name, samples in posterior.items():
    print(f"{name} = {samples.mean():.3f} ± {samples.std():.3f}")
