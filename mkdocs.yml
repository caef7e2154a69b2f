site_name: accel
site_description: Fast fixed-point iterations, and a solver for yield-stress flow
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder, with no server
hooks: [scripts/site_pages.py]

strict: true
validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., problems]
          options:
            filters: ["!^_"]
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start: index.md
  - Your own iteration:
      - your-iteration.md
      - sequences.md
      - batches.md
      - derivatives.md
      - strategies.md
      - coming-from.md
      - dolfinx.md
  - Flows:
      - flows.md
      - reports.md
      - questions.md
      - rheometer.md
      - lines.md
      - cluster.md
  - Extend it:
      - plugins.md
      - toolkit.md
      - testing.md
      - plugins/example/README.md
      - CONTRIBUTING.md
  - Background:
      - paper.md
      - benchmarks.md
      - architecture.md
  - Look it up:
      - reference.md
      - api.md
