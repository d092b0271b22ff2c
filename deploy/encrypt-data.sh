#!/usr/bin/env bash
# Moves Wavefive's records onto a new LUKS volume.
#
#   encrypt-data.sh SIZE [--key-stick FOLDER]
#
#   SIZE                Of the volume, such as 16G. It is a file, /var/lib/wavefive.luks.
#   --key-stick FOLDER  Where a USB stick labelled WAVEKEY is mounted. A key is written to it, and
#                       the volume then unlocks at boot while the stick is in.
#
# The passphrase that it asks for always unlocks the volume too.
set -euo pipefail
# shellcheck source=deploy/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

state=/var/lib/wavefive
volume=/var/lib/wavefive.luks
name=wavefive_data
size=${1:-} stick=""

[[ $size =~ ^[0-9]+[MGT]$ ]] || fail "give the volume's size, such as: encrypt-data.sh 16G"
if (($# > 1)); then
    [[ $2 == --key-stick && -d ${3:-} ]] || fail "after the size comes only --key-stick FOLDER."
    stick=$3
    [[ $(findmnt -no LABEL --target "$stick") == WAVEKEY ]] ||
        fail "$stick is not on a stick labelled WAVEKEY; label it with fatlabel."
    [[ ! -e $stick/wavefive.key ]] || fail "$stick holds another device's key; use another stick."
fi
((EUID == 0)) || fail "it must run as root; use sudo."
[[ -d $state/data ]] || fail "there is no $state/data; run install.sh first."
[[ ! -e $volume ]] || fail "$volume exists already; nothing was changed."

read -rsp "New passphrase: " passphrase && echo >&2
read -rsp "Again: " again && echo >&2
[[ $passphrase == "$again" ]] || fail "the passphrases differ; nothing was changed."
((${#passphrase} >= 12)) || fail "use a passphrase of at least 12 characters."
key() { printf %s "$passphrase"; }
control() { if [[ -d /run/systemd/system ]]; then systemctl "$@"; fi; }

# Until the copy has been compared with the original, a failure undoes everything.
staging=$(mktemp -d)
undo() {
    umount "$staging" 2>/dev/null || true
    cryptsetup close "$name" 2>/dev/null || true
    rm -f "$volume" ${stick:+"$stick/wavefive.key"}
    rmdir "$staging"
    control start wavefive.service
    echo "The volume could not be made. The records are where they were." >&2
}
trap undo EXIT
control stop wavefive.service
(umask 077 && fallocate -l "$size" "$volume")
key | cryptsetup luksFormat --batch-mode --type luks2 --key-file - "$volume"
if [[ -n $stick ]]; then
    head -c 64 /dev/urandom >"$stick/wavefive.key" && sync "$stick/wavefive.key"
    key | cryptsetup luksAddKey --key-file - "$volume" "$stick/wavefive.key"
fi
key | cryptsetup open --key-file - "$volume" "$name"
mkfs.ext4 -q "/dev/mapper/$name"
mount "/dev/mapper/$name" "$staging"
cp -a "$state/." "$staging/"
diff -r --exclude lost+found "$state" "$staging"
umount "$staging"
trap - EXIT
rmdir "$staging"

unlock="none luks"
[[ -z $stick ]] || unlock="/wavefive.key:LABEL=WAVEKEY luks,keyfile-timeout=20s"
echo "$name $volume $unlock" >>/etc/crypttab
echo "/dev/mapper/$name $state ext4 nodev,nosuid,noexec,nofail 0 2" >>/etc/fstab
sync
find "$state" -type f -exec shred --iterations=1 --remove {} +
find "$state" -mindepth 1 -delete
control daemon-reload
mount "$state"
control start wavefive.service
echo "The records are now in $volume. Without the passphrase or the key they cannot be recovered."
