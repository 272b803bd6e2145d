#!/bin/bash
# One shard per array task. With gwtopo's environment active:
#
#     job=$(sbatch --parsable jobs/slurm-gpu.sh INPUT RUN)
#     sbatch --dependency=afterany:"${job%%;*}" --wrap 'gwtopo evaluate RUN'
#
# Further arguments go to 'gwtopo run'. Submit again to resume. The array must count from 0.
#SBATCH --job-name=gwtopo
#SBATCH --array=0-1
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=01:00:00

exec gwtopo run "$1" -o "$2" --device cuda \
    --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" "${@:3}"
