site_name: bsde-harness
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__
hooks: [docs/site_hooks.py]
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true, toc_depth: 2}
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_"]
nav:
  - Overview: index.md
  - tutorial.md
  - theory.md
  - How to:
      - how-to/schemes.md
      - how-to/higher-order.md
      - how-to/problems.md
      - how-to/reflected-and-quadratic.md
      - how-to/coupled.md
      - how-to/time-grids.md
      - how-to/engines.md
      - how-to/own-engine.md
      - how-to/many-dimensions.md
      - how-to/notebook.md
      - how-to/rates.md
      - how-to/tune.md
      - how-to/cost.md
      - how-to/sweeps.md
      - how-to/audit.md
      - how-to/own-repository.md
      - how-to/ci.md
      - how-to/reports.md
  - Reference:
      - api.md
      - reference/schemes.md
      - reference/problems.md
      - reference/checks.md
      - reference/steppers.md
      - reference/proofs.md
      - reference/rates.md
      - reference/audit.md
      - reference/grid.md
      - reference/cubature.md
      - reference/regression.md
      - reference/residual.md
      - reference/run-format.md
      - reference/paper.md
      - reference/corrections.md
  - Development:
      - contributing.md
      - architecture.md
