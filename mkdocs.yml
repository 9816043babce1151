site_name: jaxbounds
theme:
  name: material
  font: false
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_source: false
            show_root_heading: false
            show_root_toc_entry: false
            show_bases: false
            heading_level: 1
markdown_extensions:
  - pymdownx.superfences
nav:
  - Getting started: index.md
  - Choosing theta and an assumption: assumptions.md
  - Reading files: files.md
  - The report: report.md
  - Covariates, continuous outcomes and surveys: models.md
  - Queries: queries.md
  - Gradients: gradients.md
  - Uncertainty: uncertainty.md
  - Several devices: devices.md
  - Studies and clusters: studies.md
  - Precision and limits: precision.md
  - The mathematics: mathematics.md
  - The solver: solver.md
  - Performance: performance.md
  - The paper's results: paper.md
  - API reference: api.md
