"""Homogenized models against the fully resolved part."""

from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings
from morphfe.experiments.studies.models.kinds import compare_kinds
from morphfe.experiments.studies.models.theories import compare_theories


def conduct(context: Context) -> Findings:
    findings = Findings(Page("Homogenized models against the resolved part"))
    compare_theories(context, findings)
    compare_kinds(context, findings)
    return findings
