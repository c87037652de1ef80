site_name: slopejax
site_description: The reliability of soil slopes and footings
site_dir: build/manual
theme:
  name: material
  # The site loads nothing from the network, so it has no web fonts.
  font: false
  icon:
    logo: material/slope-uphill
  favicon: assets/icon.svg
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.tabs
    - navigation.top
    - search.highlight
extra:
  # The plugin `offline` would otherwise fetch a script whose address has "iframe-worker" in it.
  polyfills:
    - assets/iframe-worker.js
extra_css:
  - assets/manual.css
markdown_extensions:
  - admonition
  - attr_list
  - def_list
  - md_in_html
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            merge_init_into_class: true
            filters: ["!^_"]
            # Equinox makes the signatures of most classes when they are imported, where this cannot see them.
            docstring_options: { warnings: false }
hooks:
  - docs/hooks/reference.py
  - docs/hooks/formulas.py
  - docs/hooks/notebooks.py
  - docs/hooks/results.py
exclude_docs: |
  hooks/
  gallery/entries.toml
validation:
  anchors: warn
nav:
  - Home: index.md
  - Tutorials:
      - A first analysis: tutorials/first-analysis.md
      - Layers, water and a load: tutorials/real-section.md
      - The same in Python: tutorials/python.md
      # docs/hooks/notebooks.py fills this section.
      - Notebooks: []
  - How-to guides:
      - Whole jobs:
          - A nailed cutting: guides/nailed-cutting.md
          - A dyke from D-Stability: guides/dyke.md
          - A dam in an earthquake: guides/dam.md
          - From soundings to a field: guides/soundings.md
          - A large run: guides/large-run.md
      - Single tasks:
          - Choose a method: methods.md
          - Use the editor: editor.md
          - Import another program's model: models.md
          - Get realisations as arrays: realisations.md
          - Add a strength law or method: extending.md
  # docs/hooks/results.py adds the pages of docs/gallery/entries.toml.
  - Gallery:
      - gallery/index.md
  - Explanation:
      - Fields and stability: theory.md
      - Reliability methods: reliability.md
      - Mechanisms: mechanisms.md
      - From Pf to a decision: decisions.md
      - Finite elements: finite-elements.md
      - Long runs: long-runs.md
      - Verification: verification.md
      - Performance: performance.md
      - Architecture: architecture.md
  - Reference:
      - Glossary: glossary.md
      - Input:
          - Problem file: problem-file.md
          - Strength and drawdown: strength.md
          - Seepage: seepage.md
          - Rain and transient flow: rain.md
          - Terrain: terrain.md
          - Dykes and soft ground: dykes.md
          - Supports: supports.md
          - Earthquakes: earthquakes.md
          - Design codes: design-codes.md
          - Site data: site-data.md
          - What combines: combinations.md
      - Output:
          - Command and results: command.md
          - The report: report.md
          - Warnings: warnings.md
      - Python:
          - API by job: api.md
          - API by name: reference.md
