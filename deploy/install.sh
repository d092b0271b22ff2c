#!/usr/bin/env bash
# Installs, upgrades or removes Wavefive. Running it again is safe.
#
#   install.sh [--no-kiosk] [--root DIR] [--uninstall]
#
#   --no-kiosk   The service alone, for a device with no screen.
#   --root DIR   Install under DIR, as a trial: no system package and no running service.
#   --uninstall  Remove the program. Records, backups and settings stay.
#
# Inside a bundle from make-bundle.sh it uses no network.
set -euo pipefail
umask 022
# shellcheck source=deploy/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

root="" kiosk=yes action=install
while (($#)); do
    case $1 in
    --no-kiosk) kiosk=no ;;
    --uninstall) action=uninstall ;;
    --root) root=$(realpath -m "${2:?--root needs a folder}") && shift ;;
    -h | --help) sed -n '2,10s/^# \?//p' "$0" && exit ;;
    *) fail "$1 is not an option; see --help." ;;
    esac
    shift
done
[[ -n $root ]] || ((EUID == 0)) || fail "it must run as root; use sudo."

home=$root/opt/wavefive
state=$root/var/lib/wavefive
units=$root/etc/systemd/system
wheels=$source_tree/wheels

# Source in deploy/, and where it goes.
declare -A service_files=(
    [systemd/wavefive.service]=/etc/systemd/system/wavefive.service
    [system/users.conf]=/etc/sysusers.d/wavefive.conf
    [system/clock.rules]=/etc/polkit-1/rules.d/50-wavefive.rules
    [system/clock.pkla]=/etc/polkit-1/localauthority/50-local.d/wavefive.pkla
    [system/usb-stick.rules]=/etc/udev/rules.d/90-wavefive.rules
    [system/wavefive]=/usr/local/bin/wavefive
)
declare -A kiosk_files=(
    [systemd/wavefive-kiosk.service]=/etc/systemd/system/wavefive-kiosk.service
    [system/kiosk]=/opt/wavefive/kiosk
    [system/chromium-policy.json]=/etc/chromium/policies/managed/wavefive.json
)
if is_ubuntu; then
    kiosk_files[system/chromium-policy.json]=/etc/chromium-browser/policies/managed/wavefive.json
    kiosk_files[system/snap-chromium.conf]=/etc/systemd/system/wavefive-kiosk.service.d/snap.conf
fi

systemd_is_running() { [[ -z $root && -d /run/systemd/system ]]; }
control() { if systemd_is_running; then systemctl "$@"; fi; }

# Runs a release's command line on the records, as the service would.
run_release() {
    local release=$1 as_service=()
    shift
    [[ -n $root ]] || as_service=(setpriv --reuid=wavefive --regid=wavefive --init-groups)
    cd / && exec "${as_service[@]}" env HOME="$root/var/cache/wavefive" \
        WAVEFIVE_DATA_DIR="$state/data" "$release/bin/wavefive" "$@"
}

install_system_packages() {
    local options=() packages
    mapfile -t packages < <(system_packages "$kiosk" | tr ' ' '\n')
    if [[ -d $source_tree/debs ]]; then
        echo "deb [trusted=yes] file:$source_tree/debs ./" >"$scratch/bundle.list"
        mkdir -p "$scratch/lists/partial"
        options=(-o "Dir::Etc::SourceList=$scratch/bundle.list" -o Dir::Etc::SourceParts=-
            -o "Dir::State::Lists=$scratch/lists" -o APT::Sandbox::User=root)
    fi
    apt-get "${options[@]}" update -qq
    DEBIAN_FRONTEND=noninteractive \
        apt-get "${options[@]}" install -y -qq --no-install-recommends "${packages[@]}"
}

# Builds the new release beside the old one, which goes on running. Sets `release`.
build_release() {
    local from=() uv python wheel
    [[ -d $wheels ]] && from=(--no-index --find-links "$wheels")
    uv=$(find_uv "$home/tools" "${from[@]}")
    if [[ -d $source_tree/python && ! -d $home/python ]]; then cp -r "$source_tree/python" "$home/"; fi
    python=$(system_python || standalone_python "$uv" "$home/python")
    if [[ -d $wheels ]]; then
        wheel=$(compgen -G "$wheels/wavefive-*.whl")
    else
        "$uv" build --quiet --wheel --python "$python" --out-dir "$scratch" "$source_tree"
        wheel=$(compgen -G "$scratch/wavefive-*.whl")
    fi
    release=$home/releases/$(cat "$wheel" "$requirements" | sha256sum | cut -c 1-12)
    [[ -f $release/complete ]] && return
    rm -rf "$release"
    "$uv" venv --quiet --python "$python" "$release"
    # On aarch64 the requirements bring in mne-lsl, whose wheel holds liblsl.
    local pip=("$uv" pip install --quiet --python "$release/bin/python" --link-mode copy "${from[@]}")
    [[ -n $root ]] || pip+=(--compile-bytecode) # The service cannot write its own.
    "${pip[@]}" --require-hashes -r "$requirements"
    "${pip[@]}" --no-deps "$wheel"
    sync -f "$release" && touch "$release/complete"
}

# Copies the files that the array named $1 lists.
place() {
    local -n files=$1
    local name mode
    for name in "${!files[@]}"; do
        mode=644
        [[ $(head -c 2 "$deploy/$name") == '#!' ]] && mode=755
        install -D -m "$mode" "$deploy/$name" "$root${files[$name]}"
    done
}

install_system_files() {
    place service_files
    [[ $kiosk == no ]] || place kiosk_files
    [[ -f $root/etc/wavefive/service.env ]] ||
        install -D -m 644 "$deploy/system/service.env" "$root/etc/wavefive/service.env"
    systemd-sysusers --root="${root:-/}" wavefive.conf 2>/dev/null
    systemctl --quiet --root="${root:-/}" enable wavefive.service
    if [[ $kiosk == yes ]]; then
        systemctl --quiet --root="${root:-/}" enable wavefive-kiosk.service
        # A desktop would take the screen, and its sound server the card.
        ln -sfn /lib/systemd/system/multi-user.target "$units/default.target"
    fi
    if [[ -z $root ]] && is_ubuntu; then install -d -m 700 -o wavefive-kiosk /home/wavefive-kiosk; fi
    control daemon-reload
}

make_folders() {
    local owner=()
    [[ -n $root ]] || owner=(-o wavefive -g wavefive)
    if grep -qs ' /var/lib/wavefive ' "$root/etc/fstab" && ! mountpoint -q "$state"; then
        fail "the encrypted volume is locked; unlock and mount $state, then run this again."
    fi
    install -d -m 700 "${owner[@]}" "$state" "$state/data" "$state/backups" "$root/var/cache/wavefive"
    install -d "$root/media/wavefive"
}

switch_to() {
    ln -sfn "$1" "$home/next" && mv -T "$home/next" "$home/current" && sync -f "$home"
}

# Starts the current release on the real records, and waits for it to answer.
is_healthy() {
    local url server="" status=0
    if systemd_is_running; then
        url=$(sed -n 's/^WAVEFIVE_URL=//p' /etc/wavefive/service.env | tr -d '"')
        systemctl restart wavefive.service || return 1
    else
        url=http://127.0.0.1:$("$home/current/bin/python" "$deploy/health.py" --free-port)
        (run_release "$home/current" serve --port "${url##*:}" >/dev/null) &
        server=$!
    fi
    "$home/current/bin/python" "$deploy/health.py" "$url" ${server:+--process "$server"} || status=1
    if [[ -n $server ]]; then
        kill "$server" 2>/dev/null || true
        wait "$server" || true
    fi
    return $status
}

roll_back() {
    local previous=$1 backup=$2
    control stop wavefive.service
    switch_to "$previous"
    rm -rf "$release"
    cp -p "$scratch/wavefive.service" "$units/" && control daemon-reload
    # The new release may have migrated the database past what the old one can open.
    (run_release "$previous" restore "$backup" --replace)
    rm "$home/upgrading"
    is_healthy || fail "the new release failed, and so does the old; see journalctl -u wavefive."
    fail "the new release failed its health check; the old one and its records are back in place."
}

install_wavefive() {
    local previous backup
    scratch=$(mktemp -d) && trap 'rm -rf "$scratch"' EXIT
    [[ $(getconf LONG_BIT) == 64 ]] || fail "Wavefive needs a 64-bit system; install one first."
    mkdir -p "$home/releases"
    exec 9>"$home/lock" && { flock -n 9 || fail "another installer is running; wait for it."; }
    [[ -n $root ]] || install_system_packages
    build_release
    cp -p "$units/wavefive.service" "$scratch/" 2>/dev/null || true
    install_system_files
    make_folders
    previous=$(readlink "$home/current" || true) backup=""
    # This note outlives a power cut, so that an upgrade that was cut short is still checked.
    [[ ! -f $home/upgrading ]] || { read -r previous && read -r backup; } <"$home/upgrading"
    if [[ -n $previous && $previous != "$release" ]]; then
        control stop wavefive.service
        # Always a new backup where the old release can make one: tests may have been run since.
        local fresh
        fresh=$state/backups/before-upgrade-$(date -u +%Y%m%dT%H%M%SZ).tar
        if (run_release "$previous" backup "$fresh" --no-recordings); then backup=$fresh; fi
        if [[ -z $backup ]]; then
            control start wavefive.service
            fail "the backup failed for the reason above, so nothing was upgraded."
        fi
        printf '%s\n' "$previous" "$backup" >"$home/upgrading"
        switch_to "$release"
        is_healthy 9>&- || roll_back "$previous" "$backup"
        rm "$home/upgrading"
        # An old backup would keep the records of patients who have since been erased.
        find "$state/backups" -name 'before-upgrade-*' ! -path "$backup" -delete
        find "$home/releases" -mindepth 1 -maxdepth 1 ! -path "$release" ! -path "$previous" \
            -exec rm -rf {} +
    elif [[ -z $previous ]] || ! { systemd_is_running && systemctl -q is-active wavefive; }; then
        switch_to "$release"
        is_healthy 9>&- || fail "the service did not start; see journalctl -u wavefive."
    fi
    if systemd_is_running && ! grep -qsw memory /sys/fs/cgroup/cgroup.controllers; then
        echo "The memory limit will not hold: add cgroup_enable=memory to the kernel's command line."
    fi
    echo "Wavefive is installed. Records are in $state/data."
    [[ $kiosk == no ]] || echo "The kiosk appears at the next boot."
}

uninstall_wavefive() {
    local unit file
    for unit in wavefive-kiosk.service wavefive.service; do
        [[ -f $units/$unit ]] || continue
        control stop "$unit"
        systemctl --quiet --root="${root:-/}" disable "$unit"
    done
    for file in "${service_files[@]}" "${kiosk_files[@]}"; do rm -f "$root$file"; done
    rm -rf "$home" "$root/var/cache/wavefive"
    control daemon-reload
    echo "Wavefive is removed. Its records and backups are still in $state."
}

"${action}_wavefive"
