#!/usr/bin/env bash
#SBATCH --job-name=mcstudy
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --no-kill
#SBATCH --requeue
#SBATCH --open-mode=append
#
# One job on several whole nodes, which form a Ray cluster. It outlives any node but the first.
# With mcstudy's environment active, and the study on a disk that all nodes share:
#   sbatch deploy/slurm.sh STUDY [OPTIONS OF mcstudy run]
# The same command goes on with a run that was cut short.
set -euo pipefail
: "${1:?usage: sbatch slurm.sh STUDY [OPTIONS OF mcstudy run]}"

# A job that is requeued starts from the top, and must not set its own work aside.
requeued=${SLURM_RESTART_COUNT:-0}
arguments=()
for argument in "$@"; do
    if [[ $argument != --restart || $requeued == 0 ]]; then arguments+=("$argument"); fi
done

# The token travels in the environment, where other users of the nodes cannot read it.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_worker_niceness=0
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0
# Ray's default folder may belong to another user.
export RAY_TMPDIR=${RAY_TMPDIR:-/tmp}/ray-$SLURM_JOB_ID-$requeued
port=${MCSTUDY_PORT:-6379}
address=$SLURMD_NODENAME:$port

# Not every Slurm ends what a job leaves behind.
clear_up() {
    for process in $(jobs -p); do kill "$process" 2>/dev/null || true; done
    wait "$head" || true
    rm -rf "$RAY_TMPDIR"
}

# This script runs on the first node.
mkdir -p "$RAY_TMPDIR"
ray start --block --head --port="$port" --include-dashboard=false >"$RAY_TMPDIR/head.log" 2>&1 &
head=$!
trap clear_up EXIT
until [[ -s $RAY_TMPDIR/ray/ray_current_cluster ]]; do
    kill -0 "$head" 2>/dev/null || { cat "$RAY_TMPDIR/head.log" >&2; exit 3; }
    sleep 0.5
done

others=$((SLURM_JOB_NUM_NODES - 1))
if ((others > 0)); then
    srun --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" --cpu-bind=none \
        --export=ALL --no-kill --kill-on-bad-exit=0 --wait=0 \
        ray start --block --address="$address" >/dev/null &
fi

# Work starts at once, and the other nodes are checked and used as they join.
mcstudy run "${arguments[@]}" --address "$address"
