#!/bin/bash
# sbatch examples/scan.slurm SCAN.toml STORE.zarr
#
# A node's GPUs are dealt out to its tasks. On CPU nodes remove --gpus-per-node.
# After a time limit or a failure, submit it again, with any number of nodes: it resumes.
#SBATCH --job-name=jaxwall
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --time=02:00:00
#SBATCH --requeue
set -euo pipefail

# All nodes must see the store's folder: the key to their Dask cluster is kept there.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" jaxwall scan "$1" --out "$2" --distributed
