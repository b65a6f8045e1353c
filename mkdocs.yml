# `mkdocs build` writes the manual to site/. It needs no server and no network.
site_name: fcpde
site_description: Declare PDEs in sympy and solve them by Fourier continuation
use_directory_urls: false
hooks: [tools/site_hooks.py]
watch: [README.md, CONTRIBUTING.md, problems, tools]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon: {logo: material/sine-wave}
  favicon: assets/favicon.svg
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight, toc.follow]
  palette: {primary: custom, accent: deep orange}
extra_css: [assets/site.css]
extra:
  # The theme loads these before its own script, which starts the search.
  polyfills: [search/local.js]

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search: {separator: '[\s\-.,()=]+'}

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery:
      - Problems: gallery.md
      - The paper's results: paper.md
  - Recipes:
      - recipes/resolution.md
      - recipes/walls.md
      - recipes/ducts.md
      - recipes/equations.md
      - recipes/runs.md
      - recipes/stability.md
      - recipes/steady-states.md
      - recipes/gradients.md
      - recipes/mpi.md
      - recipes/gpu.md
      - recipes/warnings.md
  - Coming from:
      - Dedalus: from-dedalus.md
      - SPECTER: from-specter.md
  - Reference:
      - Declaring a problem: reference/declaring.md
      - Wall shorthands: reference/walls.md
      - Running a simulation: reference/simulation.md
      - Quantities: reference/quantities.md
      - Stability and steady states: reference/analysis.md
      - The command: reference/command.md
      - File formats: reference/files.md
      - reference/limits.md
      - changelog.md
  - Explanation:
      - method.md
      - validation.md
      - performance.md
      - architecture.md
      - contributing.md
