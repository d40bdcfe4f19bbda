site_name: bayesvine
site_dir: build/site
use_directory_urls: false
theme:
  name: material
  font: false  # the manual needs no network
  features: [content.code.copy, navigation.footer, navigation.indexes]
extra_css: [manual.css]
validation:
  omitted_files: warn
  anchors: warn
hooks: [manual/notebooks.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - choosing.md
  - Guides:
      - data.md
      - columns.md
      - sampling.md
      - results.md
      - checks.md
      - probabilities.md
      - regression.md
      - portfolios.md
      - stress.md
      - backtests.md
      - series.md
      - estimates.md
      - reporting.md
      - pymc.md
      - moving.md
  - Explanations:
      - model.md
      - model-error.md
      - margins.md
      - structures.md
      - dynamics.md
      - splines.md
      - graphs.md
      - calibration.md
      - speed.md
      - architecture.md
  - Reference:
      - api.md
      - command-line.md
      - plots.md
      - families.md
      - vines.md
      - limits.md
      - references.md
  - Notebooks: [notebooks.md]  # manual/notebooks.py adds the rest
