"""Runs one plan on one rig, and owns pause, stop and mute."""
