#!/usr/bin/env bash
# Gathers all that an offline device needs into a new folder.
#
#   make-bundle.sh DIR [--no-kiosk]
#
# Run it as root on an online machine with the device's own system and processor. Then copy DIR
# to the device and run DIR/deploy/install.sh there.
set -euo pipefail
# shellcheck source=deploy/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

[[ ${1:-} && ${1:-} != -* ]] || fail "name the folder to make: make-bundle.sh DIR [--no-kiosk]"
[[ ! -e $1 ]] || fail "$1 exists already; name a new folder."
kiosk=yes
[[ ${2:-} == --no-kiosk ]] && kiosk=no
bundle=$(realpath -m "$1")
scratch=$(mktemp -d) && trap 'rm -rf "$scratch"' EXIT
mkdir -p "$bundle"/{wheels,debs,requirements} "$scratch/partial"
cp -r "$deploy" "$bundle/"
cp "$requirements" "$bundle/requirements/"

apt-get update -qq
apt-get install -y -qq --no-install-recommends apt-utils python3-venv ca-certificates
# Against an empty list of installed packages, apt fetches every dependency.
mapfile -t packages < <(system_packages "$kiosk" | tr ' ' '\n')
apt-get install -y -qq --no-install-recommends --download-only -o Dir::State::status=/dev/null \
    -o "Dir::Cache::Archives=$scratch" -o APT::Sandbox::User=root "${packages[@]}"
# FAT, as on a USB stick, and apt's file addresses both stumble on an escaped epoch.
for deb in "$scratch"/*.deb; do mv "$deb" "$bundle/debs/$(basename "${deb//%3a/_}")"; done
(cd "$bundle/debs" && apt-ftparchive packages . >Packages)

uv=$(find_uv "$scratch/tools")
python=$(system_python || standalone_python "$uv" "$bundle/python")
"$uv" build --quiet --wheel --python "$python" --out-dir "$bundle/wheels" "$source_tree"
"$python" -m venv "$scratch/download"
"$scratch/download/bin/pip" download --quiet --dest "$bundle/wheels" -r "$requirements"
"$scratch/download/bin/pip" download --quiet --dest "$bundle/wheels" "$uv_requirement"
echo "The bundle is in $bundle."
