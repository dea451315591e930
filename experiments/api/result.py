"""The result of a run, as a program or a notebook sees it."""

import operator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from morphfe.experiments.api.saving import InFolder, InMemory
from morphfe.experiments.commands.gradients import Gradients
from morphfe.experiments.commands.options import PathLike
from morphfe.experiments.reports.sections.verdict import counted
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.online.results.files.fields import step_grid
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun

if TYPE_CHECKING:
    import meshio
    from matplotlib.axes import Axes


class Result:
    """A run's steps and summary, in the units of its case. `solve` and `open_run` make one.

    Attributes:
        history: The columns of history.csv, as arrays with one entry for each step.
        summary: The contents of summary.json, such as `converged`, `warnings`, `notes` and `pattern_onset`.

    >>> result = morphfe.solve("compressed-block", size=8)
    >>> result
    <Result of 'compressed-block' by hybrid: converged in 16 steps, pattern from t = 0.4...>
    >>> force = -result.history["top_fy"]
    """

    def __init__(
        self, run: StoredRun, summary: dict[str, Any], store: InMemory | InFolder, gradients: Gradients | None = None
    ) -> None:
        self.history: dict[str, Array] = {name: column.copy() for name, column in run.history.items()}
        self.summary = summary
        self._run = run
        self._store = store
        self._gradients = gradients or Gradients()

    def gradient(self, column: str, key: str) -> Array:
        """The derivatives (steps, *shape of the value) of a column of `history`, by a key that `solve` was given.

        >>> case = morphfe.load_case("gripped-specimen").changed(cell={"diameter": {"grid": [[0.84], [0.86]]}})
        >>> result = morphfe.solve(case.changed(solver={"steps": 2, "path": [0, 0.2]}), gradients=["cell.diameter"])
        >>> result.gradient("top_fy", "cell.diameter").shape
        (2, 2, 1)
        """
        return self._gradients.of(column, key)

    @cached_property
    def _microscope(self) -> Microscope | None:
        return self._store.microscope()

    def mesh(self, step: int = -1) -> "meshio.Mesh":
        """The undeformed mesh with the fields of a step, as in its VTU file.

        `step` is an index into the columns of `history`: 0 is the first step, and -1 the last. The mesh's own `write`
        takes all of meshio's formats. Except in VTK's, `stress` is written as `stress_Theta11` and so on.

        >>> mesh = morphfe.solve("compressed-block", size=8).mesh()
        >>> deformed = mesh.points + mesh.point_data["displacement"]
        """
        count = self._run.step_count
        index = operator.index(step)
        if not -count <= index < count:
            raise InputError(f"There is no step {step}: the run has {count} steps, and their indices start from 0.")
        stored = self._store.step(index % count + 1)
        return step_grid(self._run, stored, self._microscope).to_meshio().copy()  # the user may change its arrays

    def plot(self, ax: "Axes | None" = None, label: str | None = None, **style: Any) -> "Axes":
        """Draw force against displacement, for the load or the moving support that does the most work.

        It goes on Matplotlib's axes `ax`, or on those of a new figure, which are returned. A `label` goes into the
        legend, and `style` to `ax.plot`.

        >>> ax = morphfe.solve("compressed-block", size=16).plot(label="coarse")
        >>> ax = morphfe.solve("compressed-block", size=8).plot(ax, label="finer", linestyle="--")
        """
        from morphfe.experiments.reports.curves import force_chart, main_curve
        from morphfe.experiments.reports.drawing import draw_chart

        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(layout="constrained")
        name = "" if label is None else str(label)
        draw_chart(ax, force_chart(main_curve(self._run), name), **style)
        return ax

    def save(self, folder: PathLike, *, overwrite: bool = False, report: bool = True) -> Path:
        """Write what `run` would have written into `folder`, and return its path.

        The options are those of `run`. A result from `open_run` copies the files of its folder.

        >>> folder = morphfe.solve("compressed-block", size=8).save("saved", report=False)
        >>> (folder / "history.csv").is_file()
        True
        """
        self._store.save(Path(folder), overwrite, report)
        return Path(folder)

    def _ending(self) -> str:
        steps = counted(self._run.step_count, "step")
        if self.summary["converged"]:
            return f"converged in {steps}"
        if self.summary.get("finished", True):
            return f"NOT CONVERGED after {steps}"
        return f"UNFINISHED after {steps}"

    def __repr__(self) -> str:
        summary = self.summary
        facts = [self._ending()]
        if summary.get("pattern_onset") is not None:
            facts.append(f"pattern from t = {summary['pattern_onset']:.3g}")
        if summary["warnings"]:
            facts.append(counted(len(summary["warnings"]), "warning"))
        return f"<Result of {summary['case']!r} by {summary['method']}: {', '.join(facts)}>"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        from morphfe.experiments.reports.run import summary_html

        return summary_html(self._run, self.summary)
