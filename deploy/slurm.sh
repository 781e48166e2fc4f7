#!/usr/bin/env bash
#SBATCH --job-name=mcstudy
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=04:00:00
#SBATCH --requeue
#
# With mcstudy's environment active, and the study on a disk that all nodes share:
#   sbatch deploy/slurm.sh STUDY [OPTIONS OF mcstudy run]
# The same command goes on with a run that was cut short.
set -euo pipefail
: "${1:?usage: sbatch slurm.sh STUDY [OPTIONS OF mcstudy run]}"

# The token travels in the environment, where other users of the nodes cannot read it.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
# Ray's default folder may belong to another user.
export RAY_TMPDIR=${RAY_TMPDIR:-/tmp/ray-$SLURM_JOB_ID}
port=${MCSTUDY_PORT:-6379}
address=$SLURMD_NODENAME:$port

# This script runs on the first node. Slurm ends Ray's processes when it exits.
ray start --head --port="$port" --include-dashboard=false

others=$((SLURM_JOB_NUM_NODES - 1))
if ((others > 0)); then
    srun --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" --cpu-bind=none \
        --export=ALL --no-kill --kill-on-bad-exit=0 ray start --block --address="$address" &
fi

# Work starts at once, and the other nodes are checked and used as they join.
mcstudy run "$@" --address "$address"
