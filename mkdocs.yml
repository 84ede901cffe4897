site_name: accgossip
site_description: Average values across a network whose nodes talk only to their neighbours.
use_directory_urls: false # So the built pages also open from the disk.
strict: true
exclude_docs: "*.py\n__pycache__\n!examples/**"
hooks: [docs/hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - mkdocs-click
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/docstrings.py]
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/measure.md
      - guides/files.md
      - guides/average.md
      - guides/own-rule.md
      - guides/train.md
      - guides/track.md
      - guides/join.md
      - guides/containers.md
      - service.md
  - Glossary: glossary.md
  - Benchmarks: benchmarks.md
  - Reference:
      - reference/python.md
      - reference/commands.md
      - inputs.md
      - running.md
      - compare.md
      - results.md
      - faults.md
      - watch.md
      - deploy.md
      - node.md
      - spawn.md
      - training.md
      - tracking.md
      - track-command.md
      - joining.md
      - security.md
      - kaczmarz.md
  - How it works:
      - methods.md
      - spectrum.md
      - sweeps.md
      - rounds.md
      - paper.md
      - links.md
      - membership.md
      - average.md
      - protocol.md
      - scale.md
      - architecture.md
