#!/bin/sh
# Installs what is missing of Debian's Slurm, and leaves none of its services running or enabled.
set -eu
PATH=$PATH:/usr/sbin

missing=
for pair in munged:munge slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client; do
    command -v "${pair%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
[ -n "$missing" ] || exit 0

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

# A package asks this file whether it may start its service, and 101 says no.
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
    trap 'as_root rm -f $policy' EXIT
    trap 'exit 130' INT TERM
    printf '#!/bin/sh\nexit 101\n' | as_root tee $policy >/dev/null
    as_root chmod +x $policy
fi

as_root apt-get update -qq
as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing

if [ -d /run/systemd/system ]; then
    for package in $missing; do
        [ "$package" = slurm-client ] || as_root systemctl disable --now "$package"
    done
fi
