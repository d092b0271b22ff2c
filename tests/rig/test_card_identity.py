"""Cards are known by what they are, and mixers by every setting that alters a level."""

import pytest

from device_service.rig.card_identity import alsa_controls, identify, mixer_change
from device_service.rig.devices import find_card
from protocols.terms import WavefiveError

AMIXER = """\
numid=2,iface=CARD,name='Headphone Jack'
  ; type=BOOLEAN,access=r-------,values=1
  : values=on
numid=3,iface=MIXER,name='PCM Playback Volume'
  ; type=INTEGER,access=rw---R--,values=2,min=0,max=127,step=0
  : values=120,120
  | dBminmax-min=-127.00dB,max=0.00dB
numid=4,iface=MIXER,name='Level Meter'
  ; type=INTEGER,access=r--v----,values=1,min=0,max=4095,step=0
  : values=17
numid=5,iface=MIXER,name='Pad',index=1
  ; type=ENUMERATED,access=rw------,values=1,items=2
  ; Item #0 'Off'
  ; Item #1 'On'
  : values=0
"""


def plug(system, number, serial):
    usb = system / f"usb{number}"
    (usb / "interface").mkdir(parents=True)
    for name, text in {"idVendor": "1234", "idProduct": "abcd", "serial": serial}.items():
        (usb / name).write_text(f"{text}\n")
    (system / f"card{number}").mkdir()
    (system / f"card{number}" / "device").symlink_to(usb / "interface")
    return device(f"USB Audio: - (hw:{number},0)")


def device(name):
    return {"name": name, "max_output_channels": 4, "max_input_channels": 2}


def test_a_card_is_found_again_after_its_number_changes(tmp_path):
    before, after = tmp_path / "before", tmp_path / "after"
    [ours] = identify([plug(before, 1, "A")], before)
    cards = identify([plug(after, 1, "B"), plug(after, 2, "A")], after)
    assert find_card(cards, ours.identity).name.endswith("(hw:2,0)")
    with pytest.raises(WavefiveError, match="missing"):
        find_card(cards[:1], ours.identity)


def test_two_cards_that_cannot_be_told_apart_are_refused(tmp_path):
    cards = identify([plug(tmp_path, 1, ""), plug(tmp_path, 2, "")], tmp_path)
    with pytest.raises(WavefiveError, match="unplug"):
        find_card(cards, cards[0].identity)


def test_a_name_that_follows_whichever_card_is_there_is_never_offered():
    assert identify(map(device, ["default", "sysdefault", "pulse", "surround51", "dmix"])) == []


def test_the_mixer_holds_settings_but_no_meters():
    before = alsa_controls(AMIXER)
    assert before == {"PCM Playback Volume": "120,120", "Pad,index=1": "0"}
    assert mixer_change(before, alsa_controls(AMIXER.replace("=17", "=900"))) is None
    change = mixer_change(before, alsa_controls(AMIXER.replace("120,120", "120,115")))
    assert change == "PCM Playback Volume was 120,120 and is 120,115"
