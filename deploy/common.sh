# What the installer and the bundle maker share.
# shellcheck shell=bash

deploy=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
source_tree=$(dirname "$deploy")
# shellcheck disable=SC2034  # Used by the scripts that source this one.
requirements=$source_tree/requirements/runtime.txt
uv_requirement=uv==0.13.15

fail() {
    echo "$(basename "$0"): $*" >&2
    exit 2
}

is_ubuntu() { grep -qx 'ID=ubuntu' "${root:-}/etc/os-release" 2>/dev/null; }

# Prints the system packages; with the argument `yes`, the kiosk's too.
system_packages() {
    echo python3 python3-venv ca-certificates libportaudio2 alsa-utils fonts-noto-core \
        fonts-noto-cjk cryptsetup cups-client systemd udev dbus
    if is_ubuntu; then echo policykit-1; else echo polkitd; fi
    if [[ $1 == yes ]]; then
        echo cage seatd xwayland
        if is_ubuntu; then echo chromium-browser; else echo chromium; fi
    fi
}

# Prints the system's own Python if it will do. Ubuntu 22.04 has 3.10, and 3.11 only as a preview.
system_python() {
    local python check='import sys; v = sys.version_info
sys.exit(not ((3, 11) <= v < (3, 14) and v.releaselevel == "final"))'
    for python in /usr/bin/python3 /usr/bin/python3.11; do
        if "$python" -c "$check" 2>/dev/null; then echo "$python" && return; fi
    done
    return 1
}

# Prints the path of uv, first installing it into the folder $1 if need be. The rest goes to pip.
find_uv() {
    local folder=$1
    shift
    command -v uv && return
    if [[ ! -x $folder/bin/uv ]]; then
        /usr/bin/python3 -m venv "$folder" >&2
        "$folder/bin/pip" install --quiet "$@" "$uv_requirement" >&2
    fi
    echo "$folder/bin/uv"
}

# Prints the path of a standalone Python 3.11 in the folder $2, which uv ($1) fetches if need be.
standalone_python() {
    compgen -G "$2/cpython-3.11*/bin/python3.11" >/dev/null ||
        "$1" python install --quiet --no-bin --install-dir "$2" 3.11 >&2
    compgen -G "$2/cpython-3.11*/bin/python3.11" | sort | tail -n 1
}
