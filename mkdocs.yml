site_name: obsdesign
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  /hooks.py
  __pycache__/
not_in_nav: /reports/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as on a git host.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # A record takes its fields, so it has no signature; the tests match them to its docstring.
            docstring_options: {warn_unknown_params: false}
            docstring_section_style: list
            inherited_members: true
            extensions: [docs/hooks.py:ForTheSite]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_source: false
            show_bases: false
            filters: ["!^_"]

nav:
  - Index: README.md
  - Overview: overview.md
  - Tutorial: tutorial.md
  - Guides:
      - fitting.md
      - importing.md
      - validation.md
      - troubleshooting.md
      - sweep.md
      - reports.md
      - firmware.md
      - exports.md
      - fmu.md
      - api.md
      - jupyter.md
      - capacity.md
      - health.md
      - pack.md
      - general-models.md
      - development.md
  - Reference:
      - glossary.md
      - design-file.md
      - files.md
      - table-format.md
      - python.md
      - riccati.md
      - results.md
      - performance.md
  - Proofs:
      - interval.md
      - mathematics.md
      - capacity-proof.md
      - irregular-proof.md
      - pack-interval.md
      - pack-proof.md
      - health-steps.md
      - health-proof.md
      - general-models-proof.md
