site_name: wcmdp
site_description: Plan and evaluate weakly coupled Markov decision processes
use_directory_urls: false  # so that the pages also open from the disk; search needs a server

theme:
  font: false  # the pages load nothing from other hosts
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - A first model: tutorial.md
      - From a sweep to a figure: research.md
      - From a log to orders: planning.md
      - From inspections to a budget: bridges.md
  - Guides:
      - running.md
      - cluster.md
      - policies.md
      - measures.md
      - gain.md
      - types.md
      - targets.md
      - fitting.md
      - logs.md
      - checks.md
      - hidden.md
      - diagnosis.md
      - exact-values.md
      - library.md
      - plugins.md
      - learning.md
      - Other tools: other-tools.md
      - upgrading.md
  - Reference:
      - model-files.md
      - today.md
      - orders.md
      - spreadsheets.md
      - outputs.md
      - report.md
      - Python:
          - reference/models.md
          - reference/families.md
          - reference/policies.md
          - reference/evaluation.md
          - reference/planning.md
          - reference/errors.md
  - Explanation:
      - method.md
      - statistics.md
      - solvers.md
      - lookahead.md
      - performance.md
      - paper.md
      - proofs.md
      - architecture.md
