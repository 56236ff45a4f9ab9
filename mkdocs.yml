site_name: misnash-pyomo
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start: [index.md, tutorial.md, command-line.md, python.md, troubleshooting.md]
  - Markets:
      - market-files.md
      - market-model.md
      - zones.md
      - scenarios.md
      - components.md
      - results.md
      - long-horizons.md
      - importing.md
      - matpower.md
      - market-power.md
      - competition.md
      - explain.md
      - studies.md
      - report.md
      - calibration-tutorial.md
      - calibration.md
  - Your own models:
      [pyomo.md, games.md, mpecs.md, from-gams-and-jump.md, export.md, nl-files.md, from-ampl.md]
  - Solvers: [solvers.md, builtin-solver.md, installing-path.md, solver-plugins.md, performance.md]
  - Learning:
      - learning.md
      - price-histories.md
      - demand-estimation.md
      - live.md
      - uncertainty.md
      - state-format.md
  - The paper: [paper.md, gradient.md, replications.md]
  - Reference: reference.md
  - Contributing: code-layout.md
