site_name: brian_events
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
markdown_extensions: [pymdownx.superfences, tables]
validation:
  anchors: warn
extra_css: [style.css]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
nav:
  - Home: index.md
  - concepts.md
  - choosing.md
  - gallery.md
  - Tutorials:
      - tutorial.md
      - tutorial-ring.md
      - tutorial-circuit.md
      - tutorial-excitable.md
      - tutorial-recording.md
  - How to:
      - own-models.md
      - own-protocols.md
      - circuits.md
      - orbits.md
      - borders.md
      - pyloric.md
      - gaits.md
      - limb.md
      - noise.md
      - sweeps.md
      - recordings.md
      - elsewhere.md
  - Method:
      - method.md
      - accuracy.md
      - paper.md
      - performance.md
  - Reference:
      - api.md
      - api-kit.md
      - statuses.md
      - models.md
      - command-line.md
      - formats.md
      - troubleshooting.md
      - architecture.md
