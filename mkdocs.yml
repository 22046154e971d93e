site_name: asdp
site_description: An independent replica of Great Britain's STOR dispatch platform and Balancing Mechanism
site_dir: build/site
dev_addr: 127.0.0.1:8001  # The demo uses port 8000.
strict: true

nav:
  - Start here:
      - Overview: README.md
      - concepts.md
      - sandbox.md
      - testing.md
      - glossary.md
  - STOR providers:
      - provider.md
      - services.md
      - rules.md
      - python.md
  - Slow Reserve providers:
      - slow-reserve.md
      - slow-reserve-rules.md
      - slow-reserve-disputes.md
      - slow-reserve-platform.md
  - BM trading agents:
      - edt.md
      - edt-rules.md
  - Control room:
      - console.md
      - balancing.md
  - Settlement and reports:
      - settlement.md
      - bm-settlement.md
      - imbalance.md
      - imbalance-rules.md
      - reports.md
      - insights.md
  - Hosting:
      - hosting.md
      - operations.md
      - upgrading.md
      - performance.md
  - Reference:
      - api.md
      - reference/commands.md
      - reference/settings.md
      - reference/routes.md
      - reference/datasets.md
  - Project:
      - CHANGELOG.md
      - SECURITY.md
      - CONTRIBUTING.md
      - architecture.md

# The site loads nothing from other hosts, so it has no web fonts and no diagrams that need a script.
theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins: [search]
hooks: [docs/hooks/root_pages.py, docs/hooks/reference.py]
exclude_docs: hooks/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
