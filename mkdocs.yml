site_name: ringtrue
site_description: Calibrates ultrasound tomography scanners from one scan of plain water
strict: true
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: generators/
hooks: [docs/generators/site_hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette: { primary: blue grey, accent: blue }
extra_css: [site.css]
plugins: [search]
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: { generic: true }

nav:
  - Start:
      - Three routes: index.md
      - tour.md
      - faq.md
  - How to:
      - Calibrate from files: formats.md
      - Work beside a scanner: scanners.md
      - Set up a bench rig: rig.md
      - Make an image: imaging.md
      - Look after a scanner: technician.md
      - Run the service: service.md
      - Write a plug-in: plugins.md
  - Reference:
      - commands.md
      - api.md
      - settings.md
      - The simulator: simulator.md
      - The protocol: protocol.md
      - glossary.md
  - Background:
      - The method: method.md
      - benchmarks.md
      - Contributing: architecture.md
