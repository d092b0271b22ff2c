# Sourced by the other scripts. Installers write to standard error, which keeps --json clean.
# shellcheck shell=bash

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bin=$root/.venv/bin
uv_version=0.13.15

# Installs those of the named Debian packages that are missing, if this user may.
install_system_packages() {
    local missing=() package as_root=()
    command -v apt-get >/dev/null || return 0
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        if ! sudo -n true 2>/dev/null; then
            echo "Missing system packages. Run: sudo apt-get install ${missing[*]}" >&2
            return 0
        fi
        as_root=(sudo -n)
    fi
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

make_virtual_environment() {
    local python
    for python in python3.11 python3.12 python3.13 python3; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue
        "$python" -c 'import ensurepip' 2>/dev/null || install_system_packages "$python-venv"
        "$python" -m venv --clear "$root/.venv" >&2
        return
    done
    echo "Wavefive needs Python 3.11 or later; install it and run this again." >&2
    exit 2
}

# Brings .venv up to requirements/NAME.txt. Does nothing, and needs no network, if it is there.
install_python_packages() {
    local requirements=$root/requirements/$1.txt stamp=$root/.venv/$1.stamp wanted
    wanted=$({ echo "$root"; cat "$root"/requirements/*.txt "$root/pyproject.toml"; } | cksum)
    [[ -x $bin/wavefive && $(cat "$stamp" 2>/dev/null) == "$wanted" ]] && return
    echo "Installing into .venv ..." >&2
    "$bin/pip" --version >/dev/null 2>&1 || make_virtual_environment
    [[ -x $bin/uv ]] || "$bin/python" -m pip install --quiet "uv==$uv_version" >&2
    pip_install --require-hashes -r "$requirements"
    pip_install --no-deps -e "$root"
    echo "$wanted" | tee "$stamp" >"$root/.venv/runtime.stamp" # dev.txt holds runtime.txt.
}

# uv is many times faster, but only pip reads pip's own settings, such as a site's mirror.
pip_install() {
    "$bin/uv" pip install --quiet --compile-bytecode --python "$bin/python" "$@" >&2 ||
        "$bin/python" -m pip install --quiet "$@" >&2
}
