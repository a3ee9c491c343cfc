site_name: jaxvcam
site_description: Semi varying-coefficient additive models for longitudinal and functional data, in JAX
strict: true
use_directory_urls: false # so that site/index.html opens from the disk
hooks: [docs/_site/hooks.py]
exclude_docs: |
  /_site/*
  !/_site/style.css
extra_css: [_site/style.css]
watch: [README.md, CHANGELOG.md, jaxvcam]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site fetches nothing from other hosts
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]
  palette:
    primary: blue grey

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      enable_inventory: false
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: # one entry may describe several arguments, as in "time, subject:"
              warn_unknown_params: false
              warn_missing_types: false
            docstring_section_style: list
            filters: public
            group_by_category: false
            line_length: 80
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: start/tutorial.md
      - start/mgcv.md
  - Guides for analysts:
      - analysts/reading.md
      - analysts/formulas.md
      - analysts/choosing.md
      - analysts/curves.md
      - analysts/groups.md
      - analysts/standard.md
      - analysts/inference.md
      - analysts/power.md
      - analysts/families.md
      - analysts/beyond.md
      - analysts/weights.md
      - analysts/structure.md
      - analysts/subjects.md
      - analysts/saving.md
      - analysts/troubleshooting.md
  - Guides for researchers:
      - researchers/core.md
      - researchers/parts.md
      - researchers/gradients.md
      - researchers/simulation.md
      - researchers/method.md
      - architecture.md
  - Evidence:
      - evidence/accuracy.md
      - evidence/calibration.md
      - evidence/beyond.md
      - evidence/regression.md
      - evidence/levels.md
      - evidence/performance.md
      - evidence/tuning.md
      - evidence/replication.md
      - evidence/experiments.md
  - Reference:
      - reference/jaxvcam.md
      - reference/core.md
      - reference/inference.md
      - reference/simulate.md
      - reference/datasets.md
      - reference/cli.md
      - reference/runtime.md
      - reference/formats.md
      - changelog.md
