site_name: jaxbounds
theme:
  name: material
  font: false
  features:
    - navigation.sections
    - navigation.footer
    - content.code.copy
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
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            heading_level: 3
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  # Formulas become MathML when the site is built, so a page needs no script from elsewhere.
  - l2m4m:LaTeX2MathMLExtension
nav:
  - Getting started: index.md
  - Tutorials:
      - Does quitting smoking add weight?: tutorials/nhefs.md
      - A trial with an instrument: tutorials/instrument.md
      - A study of your own: tutorials/study.md
      - Which cell does a bound lean on?: tutorials/gradient.md
      - Whom should we treat?: tutorials/policy.md
      - How large a sample do you need?: tutorials/sweep.md
  - How-to guides:
      - Choosing a tool: guides/choosing.md
      - Which design do I have?: guides/designs.md
      - Choosing theta: guides/assumptions.md
      - Limiting the outcome's side: guides/outcome.md
      - Limiting the odds of treatment: guides/odds.md
      - Reading files: guides/files.md
      - Covariates and surveys: guides/models.md
      - What analyze checks: guides/checks.md
      - Using your own models: guides/own-models.md
      - Fitting once: guides/fit.md
      - Confidence intervals: guides/uncertainty.md
      - Taking gradients: guides/gradients.md
      - Cores and devices: guides/devices.md
      - Running studies: guides/studies.md
      - Questions: guides/faq.md
  - Reference:
      - Glossary: reference/glossary.md
      - What each result assumes: reference/assumptions.md
      - The command line: reference/commands.md
      - The report: reference/report.md
      - Queries: reference/queries.md
      - Precision and size limits: reference/precision.md
      - Measured coverage: reference/coverage.md
      - A study's files: reference/study-format.md
      - API: reference/api.md
      - Bibliography: reference/bibliography.md
  - Internals:
      - The mathematics: internals/mathematics.md
      - The curves: internals/curves.md
      - The solver: internals/solver.md
      - Performance: internals/performance.md
      - The paper's results: internals/paper.md
