#!/bin/sh
# Runs the tests on the QGIS of a Debian SUITE, such as trixie or forky, in a root that debootstrap builds in FOLDER
# (about 3 GB).
#
#     sudo scripts/test_on_debian.sh SUITE FOLDER [PYTEST ARGUMENTS]
#
# A finished root is reused. Mounts are made in a private namespace, so they end with the script, even if it is killed.
set -eu

PACKAGES="qgis python3-qgis python3-numpy python3-scipy python3-matplotlib python3-sklearn python3-threadpoolctl
    python3-distributed python3-pytest python3-hypothesis bandit mkdocs libopenblas0-pthread gdal-bin fonts-dejavu-core
    python3-pytest-xdist python3-pyqt6 git xvfb xauth"

fail() {
    echo "$1" >&2
    exit 2
}

[ $# -ge 2 ] || fail "Usage: $0 SUITE FOLDER [PYTEST ARGUMENTS]"
[ "$(id -u)" = 0 ] || fail "Run this as root: it needs chroot and mount."
[ -n "${RASTERMEND_UNSHARED:-}" ] || RASTERMEND_UNSHARED=1 exec unshare --mount --propagation private sh "$0" "$@"

repository=$(dirname "$(dirname "$(realpath "$0")")")
suite=$1
root=$(realpath -m "$2")
shift 2
[ $# -ge 1 ] || set -- tests

inside() {
    chroot "$root" env -i -C "$directory" PATH=/usr/sbin:/usr/bin HOME=/root LANG=C.UTF-8 \
        DEBIAN_FRONTEND=noninteractive "$@"
}

share() {
    mkdir -p "$root$2"
    mount --bind -o ro "$1" "$root$2"
}

if [ ! -e "$root/.rastermend-base" ]; then
    [ -z "$(ls -A "$root" 2>/dev/null)" ] || fail "$root holds something else, or half a root; give an empty folder."
    command -v debootstrap >/dev/null || fail "Install debootstrap first."
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | head -n 1)
    [ -n "$mirror" ] || fail "This machine's apt sources name no Debian mirror; add one and run apt-get update."
    # An older debootstrap has no script under a newer suite's name, and they are all sid's.
    debootstrap --variant=minbase "$suite" "$root" "$mirror" /usr/share/debootstrap/scripts/sid
    echo "$suite" >"$root/.rastermend-base"
fi
[ "$(cat "$root/.rastermend-base")" = "$suite" ] || fail "$root holds another suite than $suite; give another folder."

mount -t proc proc "$root/proc"
mount --rbind /dev "$root/dev"
directory=/
# The mirror, and localhost for the cluster tests, must resolve as they do outside.
cp /etc/hosts /etc/resolv.conf "$root/etc/"
if [ "$(cat "$root/.rastermend-packages" 2>/dev/null)" != "$PACKAGES" ]; then
    # A mirror may lag behind a testing suite, whose index is valid for a week. Signatures are still checked.
    inside apt-get -o Acquire::Check-Valid-Until=false update
    # shellcheck disable=SC2086
    inside apt-get install --yes --no-install-recommends -o Dpkg::Options::=--force-unsafe-io $PACKAGES
    inside apt-get clean
    echo "$PACKAGES" >"$root/.rastermend-packages"
fi

share "$repository" /src/rastermend
[ ! -d "$repository/../shared" ] || share "$repository/../shared" /src/shared
inside git config --global --replace-all safe.directory '*'
directory=/src/rastermend
inside dpkg-query --show qgis python3-gdal python3-numpy python3-scipy
inside HYPOTHESIS_STORAGE_DIRECTORY=/tmp/hypothesis python3 -m pytest -p no:cacheprovider "$@"
