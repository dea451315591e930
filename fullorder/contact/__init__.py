"""Frictionless contact between the walls of each hole, as an energy of their nodes' places. See docs/contact.md."""
