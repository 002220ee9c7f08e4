site_name: thalweg
site_description: Minimisers and conjugate-gradient solvers for Python and C++
site_dir: build/site
strict: true
use_directory_urls: false  # So that the site can be read from disk, with no server.
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]  # Brings in the pages at the root, and makes examples.md from the programs.
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, python/thalweg]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - Home: index.md
  - Guides:
      - Python: python.md
      - C++: cpp.md
      - The Cholesky factor: cholesky.md
      - Moving from SciPy: scipy.md
      - Choosing a method: choosing.md
      - Accuracy: accuracy.md
      - Statuses: statuses.md
      - MPI: mpi.md
      - Examples: examples.md
  - Python reference:
      - Linear systems: reference/linear.md
      - Minimisation: reference/minimize.md
      - Least squares: reference/least-squares.md
      - Step rules: reference/step-rules.md
      - Analysis and plots: reference/analysis.md
      - SciPy and MPI: reference/scipy-mpi.md
      - Statuses and installation: reference/package.md
  - Benchmarks: benchmarks.md
  - Changelog: CHANGELOG.md
  - Contributing: CONTRIBUTING.md
  - Architecture: architecture.md

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]  # The sources are read, not imported, so nothing needs compiling.
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
