site_name: rca-shapley
site_description: Why did this metric change, and where?
strict: true
use_directory_urls: false  # So that links work when site/ is opened from disk.
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  *.ipynb
  __pycache__/
extra_css: [style.css]
watch: [README.md, examples/README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The theme's fonts would come from the network.
  features: [navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, adapters, datasets]
          options:
            extensions: [docs/hooks.py:DoctestSections]
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 100
            inherited_members: true
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Explain a change: guides/explain.md
      - Find where it went wrong: guides/localize.md
      - Alert from cron: guides/alerting.md
      - Choose a search: guides/choose-a-search.md
      - Score in your pipeline: pipelines.md
      - Write a plug-in: plugins.md
      - Examples: examples.md
      - Upgrading: upgrading.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Files: files.md
      - Measures and selection: measures.md
      - Time: time.md
      - Results: results.md
      - Engines: engines.md
      - Test bench: bench.md
      - Datasets: datasets.md
      - API: api.md
  - Methods:
      - Attribution: methods.md
      - Forecast: forecast.md
      - Incidents: incidents.md
      - sift: sift.md
      - Published searches: searches.md
  - Measurements:
      - Leaderboard: leaderboard.md
      - Speed: speed.md
      - RQ4: rq4.md
      - RQ1 to RQ3: rq1-rq3.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md
