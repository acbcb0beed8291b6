# The manual as a site: make docs. A broken link or anchor, or a page that is not listed here, fails the build.
site_name: Tieline
site_dir: build/manual
strict: true
use_directory_urls: false  # so that links also work when the pages are opened as files
hooks: [docs/hooks.py]
exclude_docs: hooks.py

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]

markdown_extensions: [pymdownx.highlight, pymdownx.superfences]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_", "!^(register_agent|remove)$"]  # the last two are Mesa's
            inherited_members: [has, table, parts]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start: [Overview: index.md, tutorial.md, glossary.md]
  - How to:
      - how-to/compare-rules.md
      - how-to/nodal-pricing.md
      - how-to/zones.md
      - how-to/demand-response.md
      - how-to/gaming.md
      - how-to/high-price.md
      - how-to/site-a-device.md
      - how-to/mesa.md
  - The market: [hour.md, payments.md, real-time.md, zones.md, operation.md, ac.md, strategies.md, equilibrium.md]
  - Mechanisms:
      - mechanisms/lmp.md
      - mechanisms/redispatch.md
      - mechanisms/drr.md
      - mechanisms/upfc.md
      - mechanisms/de.md
      - mechanisms/minimal-path.md
  - Inputs: [experiments.md, inputs.md, time-series.md, importing.md, psse.md]
  - Results: [results.md, tables.md, who-gains.md, explaining.md, siting.md, observations.md]
  - Programming: [interface.md, api.md, mesa.md, extending.md, cluster.md]
  - Evidence: [validation.md, plexos.md, new-york.md, great-britain.md, benchmarks.md]
  - The project: [upgrading.md, architecture.md, CONTRIBUTING.md, credits.md]
