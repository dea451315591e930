"""The load at which the pattern starts, found more closely than a step."""

from morphfe.online.onset.samples import INSTABILITY, KNEE, may_have_pattern
from morphfe.online.onset.watch import OnsetWatch

__all__ = ["INSTABILITY", "KNEE", "OnsetWatch", "may_have_pattern"]
