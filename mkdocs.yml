# `make docs` builds the manual, and `.venv/bin/mkdocs serve` then shows it with search.
site_name: relaysplit
use_directory_urls: false # So that an <img> finds its file as it does in the repository.
hooks: [docs/tools/checkout.py]
extra_javascript: [tools/search.js]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /checkout/

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Start:
      - start/how-it-works.md
      - start/first-run.md
      - start/python.md
  - Research:
      - research/paper.md
      - research/simulate.md
      - research/policy.md
      - research/channel.md
      - research/fading.md
      - research/measurements.md
      - research/fairness.md
      - research/sweeps.md
  - Deploy:
      - deploy/select.md
      - deploy/follow.md
      - deploy/sensors.md
      - deploy/clocks.md
      - deploy/compose.md
      - deploy/hosts.md
      - deploy/swarm.md
      - deploy/fleet.md
      - deploy/brokers.md
      - deploy/watch.md
      - deploy/audit.md
  - Implement:
      - implement/micropython.md
      - implement/c.md
      - implement/sink.md
      - implement/kit.md
  - Reference:
      - reference/commands.md
      - api.md
      - reference/policies.md
      - reference/adaptive.md
      - reference/formulas.md
      - reference/formats.md
      - Protocol:
          - protocol/wire.md
          - protocol/relay.md
          - protocol/sink.md
          - protocol/extensions.md
      - reference/faults.md
      - reference/performance.md
      - reference/architecture.md
