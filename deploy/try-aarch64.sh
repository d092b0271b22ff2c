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

# qemu would show the host's processor, which onnxruntime cannot parse. Show a Pi 4's instead.
[[ ! -L $arm/proc ]] || rm "$arm/proc"
mkdir -p "$arm/proc"
for ((core = 0; core < $(nproc --all); core++)); do
    printf '%s\t: %s\n' processor "$core" Features "fp asimd evtstrm crc32 cpuid" \
        "CPU implementer" 0x41 "CPU architecture" 8 "CPU variant" 0x0 "CPU part" 0xd08
    echo
done >"$arm/proc/cpuinfo"

uv=$(find_uv "$scratch/tools")
"$uv" build --quiet --wheel --out-dir "$scratch" "$source_tree"
pip=("$uv" pip install --quiet --python-version 3.11 --python-platform aarch64-manylinux_2_35
    --only-binary :all: --compile-bytecode --target "$arm/opt/wavefive")
"${pip[@]}" --require-hashes -r "$requirements"
"${pip[@]}" --no-deps --reinstall "$scratch"/wavefive-*.whl

# The wrapper gives Python its own name, so that child processes are emulated too.
cat >"$scratch/python" <<WRAPPER
#!/bin/sh
export PYTHONPATH="$arm/opt/wavefive" PYTHONHOME="$arm/usr"
exec "$qemu" -cpu cortex-a72 -0 "\$0" -L "$arm" "$arm/usr/bin/python3.11" -P "\$@"
WRAPPER
chmod +x "$scratch/python"
python() { "$scratch/python" "$@"; }
python -m device_service.cli run abr-screen --simulate newborn-normal --seed 1 \
    --data-dir "$scratch/data" --json >"$scratch/result.json"
python - "$scratch/result.json" <<'PYTHON'
import json, platform, sys
from device_service.rig.lsl import start_lsl

result = json.load(open(sys.argv[1]))
outcomes = {ear["ear"]: ear["outcome"] for ear in result["ears"]}
print(platform.machine(), "liblsl", start_lsl().library_version(), outcomes, result["warnings"])
sys.exit(outcomes != {"left": "pass", "right": "pass"})
PYTHON
