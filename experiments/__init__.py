"""Case files, commands, tracking, validation, studies, benchmarks and reports."""
