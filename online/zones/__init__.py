"""Zones: pieces of a homogenized part in which every hole is meshed. See docs/zones.md."""
