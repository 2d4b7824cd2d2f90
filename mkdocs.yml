site_name: lieopt
theme:
  name: material
  font: false
nav:
  - index.md
  - Pulses:
      - tutorials/physicist.md
      - pulses.md
      - laboratory.md
      - drives.md
      - objectives.md
  - Trajectories:
      - tutorials/engineer.md
      - recordings.md
      - sensors.md
      - files.md
      - spaces.md
      - penalties.md
  - Research:
      - tutorials/researcher.md
      - integrator.md
      - odes.md
      - extending.md
  - Every problem:
      - sigma.md
      - limits.md
      - search.md
      - saving.md
      - troubleshooting.md
  - Background:
      - mathematics.md
      - paper.md
      - method.md
      - performance.md
      - comparison.md
      - glossary.md
  - reference.md
  - format.md
  - contributing.md
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences
  - toc:
      permalink: true
extra_javascript:
  - mathjax.js
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "^__call__$"]
            heading_level: 2
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_source: false
validation:
  anchors: warn
  omitted_files: warn
