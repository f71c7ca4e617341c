site_name: napari-l1plus
strict: true
use_directory_urls: false # so that the site can be read straight from the disk
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site_hooks.py]
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the web
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: { noclasses: true }
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            show_bases: false
nav:
  - Home: index.md
  - Jobs:
      - A few objects: few-objects.md
      - All objects: all-objects.md
      - Regions: regions.md
      - Several kinds: kinds.md
      - A movie: movies.md
      - A folder for training: folders.md
      - Results: results.md
      - Another tool's result: correcting.md
  - Look-up: [widget.md, scripting.md, reference.md, command-line.md, files.md, large-images.md, saved-format.md, upgrading.md]
  - How it works: [model.md, network.md, sam2.md, methods.md, gpu.md, benchmarks.md, paper.md]
  - The project: [contributing.md, code-map.md]
