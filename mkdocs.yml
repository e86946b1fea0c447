site_name: jaxmmo
site_description: Multimodal multi-objective optimisation in JAX
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: /site/
not_in_nav: /benchmarks/
hooks: [docs/site/pages.py]
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.indexes, search.highlight]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables, { toc: { permalink: true } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warnings: false }
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - concepts.md
  - Your own problem:
      - your-problem.md
      - jax-functions.md
      - simulators.md
      - real-problems.md
      - modes.md
      - deciding.md
      - troubleshooting.md
  - Experiments:
      - studies.md
      - tuning.md
      - stored-runs.md
      - baselines.md
      - leaderboard.md
      - problems.md
  - locate.md
  - Algorithms: [algorithms/README.md]
  - extending.md
  - Notebooks: [notebooks/index.md]
  - reproduction.md
  - performance.md
  - api.md
  - reference.md
  - coming-from.md
  - architecture.md
  - CONTRIBUTING.md
