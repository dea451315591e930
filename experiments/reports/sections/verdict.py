"""Did it finish, and can I trust it?"""

from typing import Any, NamedTuple

from morphfe.experiments.reports.html.markup import Markup, prose, tag
from morphfe.online.results.stored import StoredRun

Summary = dict[str, Any]


class Verdict(NamedTuple):
    grade: str  # "good", "doubtful" or "bad"
    headline: str
    reason: str

    def markup(self) -> Markup:
        return tag("p", tag("strong", self.headline), prose(f" {self.reason}"), class_=f"verdict {self.grade}")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %"


def _checks_of_the_model(summary: Summary) -> str:
    """What is known of a learnt model's error in this run; nothing, if the run had no model."""
    if not summary.get("model_fingerprint"):
        return ""
    sentences = []
    audits = summary.get("audits", {})
    if audits.get("count"):
        sentences.append(
            f"In {counted(audits['count'], 'spot check')} against the exactly solved cell, the learnt model's stress "
            f"was off by {percent(audits['max_error'])} at most; the tolerance is {percent(summary['tolerance'])}."
        )
    if summary.get("certificates"):
        largest = max(certificate["error_v0"] for certificate in summary["certificates"])
        sentences.append(
            f"Solving the certified steps exactly changed their displacements by {percent(largest)} at most."
        )
    if not sentences and summary.get("exact_share", 0) < 1:
        sentences.append("Its learnt model was not checked against the exactly solved cell: `--certify` does that.")
    return " ".join(sentences)


def verdict(run: StoredRun, summary: Summary) -> Verdict:
    if not summary.get("converged"):
        cause = summary.get("failure") or "It was interrupted, or is still going on."
        if not run.step_count:
            return Verdict("bad", "The run did not finish its first step, so it has no results.", cause)
        reached = f"{counted(run.step_count, 'step')}, up to t = {run.history['t'][-1]:.4g}"
        return Verdict("bad", f"The run did not finish. It has {reached}.", cause)
    if summary.get("warnings"):
        headline = f"The run finished, but with {counted(len(summary['warnings']), 'warning')}."
        return Verdict("doubtful", headline, "It may not be the answer to the case as written.")
    checks = _checks_of_the_model(summary)
    expected = summary.get("expected_error")
    if run.cell_if_any and expected is None:
        headline = "The run finished, but how far it is from the real part is not known."
        return Verdict("doubtful", headline, f"The notes say why, and what to do. {checks}".strip())
    promise = f"Expect its main curve within {percent(expected)} of the real part's. " if expected else ""
    return Verdict("good", "The run finished, with no warning.", f"{promise}{checks}".strip())


def remarks(summary: Summary) -> list[Markup]:
    """The warnings, and then the notes."""
    kinds = {"warning": summary.get("warnings", []), "note": summary.get("notes", [])}
    return [
        tag("p", tag("strong", f"{kind.capitalize()}. "), prose(text), class_=kind)
        for kind, texts in kinds.items()
        for text in texts
    ]
