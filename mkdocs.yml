site_name: slopejax
site_dir: build/manual
theme:
  name: mkdocs
  highlightjs: false
nav:
  - Tutorial: index.md
  - Which method: methods.md
  - Problem file: problem-file.md
  - Command and results: command.md
  - Site data: site-data.md
  - Long runs: long-runs.md
  - Theory:
      - Fields and stability: theory.md
      - Reliability: reliability.md
  - Verification: verification.md
  - Performance: performance.md
  - API: api.md
  - Architecture: architecture.md
