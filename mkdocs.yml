# `make docs` builds the manual in build/site. A broken link fails the build.
site_name: morphfe
site_dir: build/site
use_directory_urls: false  # so that the site works from a folder, with no server
strict: true

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network

exclude_docs: tools/

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - How-to:
      - Start from an example: gallery.md
      - Bring your own mesh: meshes.md
      - Work in Python: python.md
      - Read the results: results.md
      - Check an answer: validation.md
      - Train a model: training.md
      - Choose an element: elements.md
      - Grade the holes: graded.md
      - Design a part: design.md
      - Export a part: export.md
      - Solve with contact: contact.md
      - Use tools, suction and arc length: rig.md
      - Compare with a test: comparing.md
      - Mesh the holes where needed: zones.md
      - Solve a large part: large-parts.md
      - Use a cluster: clusters.md
      - Extend the code: architecture.md
  - Reference:
      - Glossary: glossary.md
      - Case files: case-files.md
      - Materials: materials.md
      - Commands: commands.md
      - Python interface: reference.md
      - Stored formats: formats.md
      - Performance: performance.md
      - Limits: limits.md
  - Theory:
      - The equations: theory.md
      - Against the real part: models.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/linked]
          options:
            extensions: [docs/tools/fence_examples.py]
            heading_level: 2
            show_root_heading: true
            show_source: false
            separate_signature: true
