site_name: reach-utm
site_description: Drone traffic planning whose safety comes from Hamilton-Jacobi reachability
# The site fetches nothing, and opens from a folder as well as from a server.
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
exclude_docs: "*.py*"
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            extensions: [docs/doctests.py]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_toc_entry: false
            show_source: false
            filters: ["!^_"]
nav:
  - Start here: index.md
  - Simulate a city:
      - your-city.md
      - safety.md
      - terrain.md
      - vehicles.md
      - wind.md
      - highways.md
      - fleet.md
      - impact.md
      - living-plan.md
      - tactical.md
      - own-policy.md
      - studies.md
  - Solve reachability problems:
      - reach.md
      - scaling.md
      - migrating.md
      - gpu.md
  - Demos:
      - demos.md
      - published.md
  - Look it up:
      - scenarios.md
      - inputs.md
      - outputs.md
      - reference-utm.md
      - reference-reach.md
      - performance.md
  - Work on it:
      - architecture.md
      - contributing.md
