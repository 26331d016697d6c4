site_name: RasterMend
site_dir: build/manual
strict: true
# The plugin's Help buttons open the pages as files, with no server and no network.
use_directory_urls: false
theme:
  name: null
  custom_dir: scripts/manual_theme
plugins: []
hooks:
  - scripts/manual.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: algorithm-*.md

nav:
  - Home: index.md
  - Tasks:
      - A first repair: tutorial.md
      - NDVI for my fields: tasks/fields.md
      - Temperature with stations: tasks/temperature.md
      - The start of the season: tasks/season-start.md
      - A long trend: tasks/trend.md
      - A headless run: tasks/headless-run.md
  - Reading data:
      - Downloading: download.md
      - Inputs: inputs.md
      - Sensors, quantities and periods: meaning.md
      - Ground data: ground-data.md
  - Repairing:
      - Which method when: choosing.md
      - The cloud screen: screen.md
      - Modes, dates and outputs: results.md
      - Evaluating: evaluating.md
  - Analysing:
      - Overview: analysis.md
      - Tables: tables.md
      - Means and anomalies: summaries.md
      - Phenology: seasons.md
      - Trends: trends.md
  - Methods:
      - Auto: methods/auto.md
      - TpsWc: methods/tpswc.md
      - State-space: methods/ssm.md
      - M-SSA: methods/mssa.md
      - OSR: methods/osr.md
      - Bayesian DLM: methods/dlm.md
      - Gneiting kriging: methods/gneiting.md
      - Smoothers: methods/smoother.md
  - Reference:
      - The desktop: desktop.md
      - Command line and clusters: headless.md
      - Python: python.md
      - Parameters: parameters.md
      - Benchmarks: benchmarks.md
      - The screen's accuracy: screen-training.md
      - Glossary: glossary.md
  - For contributors:
      - Architecture: architecture.md
      - Publishing: publishing.md
