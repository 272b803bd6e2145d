#!/bin/bash
# One shard per array task. With gwtopo's environment active:
#
#     job=$(sbatch --parsable jobs/slurm-cpu.sh INPUT RUN)
#     sbatch --dependency=afterany:"${job%%;*}" --wrap 'gwtopo evaluate RUN'
#
# Further arguments go to 'gwtopo run'. Submit again to resume. The array must count from 0.
#SBATCH --job-name=gwtopo
#SBATCH --array=0-7
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --time=01:00:00

exec gwtopo run "$1" -o "$2" --device cpu \
    --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" "${@:3}"
