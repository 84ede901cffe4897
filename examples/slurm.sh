#!/bin/bash
# One measured run as a Slurm job, with an agent in each task. The arguments are the coordinator's:
#
#     sbatch --ntasks=64 examples/slurm.sh grid:8x8 --values readings.csv
#
# Submit it from a folder that every host shares. It saves to results-JOBID and exits as the collector does.
# Each job has its own port and key, so jobs that share a host cannot mix.
set -eu

private=$(mktemp -d "$PWD/.accgossip-$SLURM_JOB_ID-XXXXXX")
trap 'rm -rf "$private"' EXIT
export ACCGOSSIP_KEY=$private/cluster.key
accgossip keygen "$ACCGOSSIP_KEY" >/dev/null

# Port 0 takes a free port, which the coordinator then names in its log.
: >"$private/log"
accgossip coordinator "$@" --listen 0.0.0.0:0 2> >(tee "$private/log" >&2) &
coordinator=$!
until port=$(sed -n 's/^listening on tcp:.*:\([0-9]*\),.*/\1/p' "$private/log") && [ -n "$port" ]; do
    if ! kill -0 "$coordinator" 2>/dev/null; then
        wait "$coordinator" || exit
        exit 1
    fi
    sleep 0.1
done
ACCGOSSIP_COORDINATOR=$(hostname):$port
export ACCGOSSIP_COORDINATOR

# Each process advertises its host's name, since on that host the name may resolve to a loopback address.
accgossip collector --advertise "$(hostname)" --out "results-$SLURM_JOB_ID" &
collector=$!
# What the loss of an agent means is for --on-failure to decide, so srun must not end the others.
# Under `sbatch --export=NONE`, srun would also keep the address and the key from the agents.
srun --export=ALL --kill-on-bad-exit=0 --wait=0 sh -c 'exec accgossip agent --advertise "$(hostname)"' &

status=0
wait "$collector" || status=$?
wait
exit "$status"
