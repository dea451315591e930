"""The figures of a run's report, as inline SVG.

They are written by hand because every run draws them, and Matplotlib would add a fifth to the time of a small one for
the charts alone. `morphfe bench` has `matplotlib_import_ms`, and `chart_ms_own` beside `chart_ms_matplotlib`.
"""
