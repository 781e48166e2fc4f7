#!/usr/bin/env bash
#SBATCH --job-name=mcstudy
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# A job array, in which each task computes one shard. A last job fills any gaps and makes the tables.
# With mcstudy's environment active, and the study on a disk that all nodes share:
#   array=$(sbatch --parsable --array=1-100 --mem=2G deploy/slurm-array.sh STUDY [OPTIONS OF mcstudy run])
#   sbatch --dependency=afterany:"$array" deploy/slurm-array.sh STUDY [THE SAME OPTIONS]
# The same commands go on with a run that was cut short. --array=17,52 repeats only those shards.
# To submit the shards in several arrays, give each the total: MCSTUDY_SHARDS=1000 sbatch --array=...
set -euo pipefail
: "${1:?usage: sbatch [--array=1-N] slurm-array.sh STUDY [OPTIONS OF mcstudy run]}"

for argument in "$@"; do
    if [[ $argument == --restart ]]; then
        echo "--restart would set aside the shards' work. Move the old run away instead." >&2
        exit 2
    fi
done

if [[ -z ${SLURM_ARRAY_TASK_ID:-} ]]; then
    exec mcstudy run "$@"
fi
exec mcstudy run "$@" --shard slurm
