"""The keys of a case file, format 1. Editors show the descriptions, and docs/case-files.md says more."""
