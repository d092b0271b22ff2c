#!/usr/bin/env bash
# Installs the package for aarch64 and screens a virtual baby with it under qemu.
#
#   try-aarch64.sh DIR
#
# Run it as root on Debian 12, with debootstrap and qemu-user-static. DIR keeps the ARM system.
set -euo pipefail
# shellcheck source=deploy/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

arm=$(realpath -m "${1:?name a folder for the ARM system}")
qemu=$(command -v qemu-aarch64-static) || fail "install qemu-user-static first."
scratch=$(mktemp -d) && trap 'rm -rf "$scratch"' EXIT

if [[ ! -x $arm/usr/bin/python3.11 ]]; then
    # The second stage would need ARM programs to run by themselves; unpacking is enough here.
    debootstrap --arch=arm64 --foreign --variant=minbase --include=python3,libportaudio2 \
        bookworm "$arm" >"$scratch/debootstrap.log"
    for deb in "$arm"/var/cache/apt/archives/*.deb; do
        dpkg-deb --fsys-tarfile "$deb" | tar -x --keep-directory-symlink -C "$arm"
    done
fi

uv=$(find_uv "$scratch/tools")
"$uv" build --quiet --wheel --out-dir "$scratch" "$source_tree"
pip=("$uv" pip install --quiet --python-version 3.11 --python-platform aarch64-manylinux_2_35
    --only-binary :all: --target "$arm/opt/wavefive")
"${pip[@]}" --require-hashes -r "$requirements"
"${pip[@]}" --no-deps --reinstall "$scratch"/wavefive-*.whl

python() {
    PYTHONPATH=$arm/opt/wavefive PYTHONHOME=$arm/usr "$qemu" -L "$arm" \
        "$arm/usr/bin/python3.11" -P "$@"
}
python -m device_service.cli run abr-screen --simulate newborn-deaf-left --seed 1 \
    --data-dir "$scratch/data" --json >"$scratch/result.json"
python - "$scratch/result.json" <<'PYTHON'
import json, platform, sys
from device_service.rig.lsl import start_lsl

outcomes = {ear["ear"]: ear["outcome"] for ear in json.load(open(sys.argv[1]))["ears"]}
print(platform.machine(), "liblsl", start_lsl().library_version(), outcomes)
sys.exit(outcomes != {"left": "refer", "right": "pass"})
PYTHON
