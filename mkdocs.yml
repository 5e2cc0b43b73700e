# Read by Zensical. Build with `make docs`, which first fills build/docs.
site_name: pymanopt_variety
docs_dir: build/docs
use_directory_urls: false
theme:
  name: zensical
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css:
  - manual.css
nav:
  - Start:
      - Overview: index.md
      - costs.md
      - choosing.md
      - statuses.md
      - from-pymanopt.md
  - Course:
      - course.md
      - examples/course/01_gradient_descent.md
      - examples/course/02_conjugate_gradients.md
      - examples/course/03_hessian.md
      - examples/course/04_trust_regions.md
      - examples/course/05_cones.md
      - examples/course/06_one_step.md
      - examples/course/07_apocalypse.md
      - examples/course/08_lift.md
      - examples/course/09_against_pymanopt.md
      - examples/course/10_matrix_sensing.md
      - examples/course/11_own_solver.md
      - examples/course/12_comparison.md
      - examples/course/13_max_cut.md
      - examples/course/14_multipliers.md
      - Solutions:
          - Solutions to 1: examples/course/solutions/01_gradient_descent.md
          - Solutions to 2: examples/course/solutions/02_conjugate_gradients.md
          - Solutions to 3: examples/course/solutions/03_hessian.md
          - Solutions to 4: examples/course/solutions/04_trust_regions.md
          - Solutions to 5: examples/course/solutions/05_cones.md
          - Solutions to 6: examples/course/solutions/06_one_step.md
          - Solutions to 7: examples/course/solutions/07_apocalypse.md
          - Solutions to 8: examples/course/solutions/08_lift.md
          - Solutions to 9: examples/course/solutions/09_against_pymanopt.md
          - Solutions to 10: examples/course/solutions/10_matrix_sensing.md
          - Solutions to 11: examples/course/solutions/11_own_solver.md
          - Solutions to 12: examples/course/solutions/12_comparison.md
          - Solutions to 13: examples/course/solutions/13_max_cut.md
          - Solutions to 14: examples/course/solutions/14_multipliers.md
  - How-to:
      - data.md
      - tables.md
      - free-variables.md
      - products.md
      - nuclear.md
      - semidefinite.md
      - constraints.md
      - general-constraints.md
      - scale.md
      - comparing.md
      - own-solver.md
      - own-set.md
      - Examples:
          - All examples: examples.md
          - Completing a map: examples/complete_elevation.md
          - The map with a cost of your own: examples/autograd_elevation.md
          - Filling a table: examples/impute_table.md
          - Film ratings: examples/ratings.md
          - Reduced-rank regression: examples/reduced_rank_regression.md
          - Adapters on a network: examples/adapters.md
          - Phase retrieval: examples/phase_retrieval.md
          - A complex image: examples/diffraction.md
          - A Lyapunov equation: examples/lyapunov.md
          - Max-Cut: examples/max_cut.md
          - Averaging rotations: examples/rotations.md
          - Mending correlations: examples/correlations.md
          - A gap in a time series: examples/hankel.md
  - Background:
      - trap.md
      - methods.md
      - guarantee.md
      - learning.md
      - performance.md
      - paper.md
  - Reference:
      - api.md
      - notation.md
      - limits.md
      - architecture.md
      - internals.md
markdown_extensions:
  - attr_list
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - mathml
  - stacked_tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [website/docstrings.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            members_order: source
            filters: ["!^_"]
