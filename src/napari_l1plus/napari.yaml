name: napari-l1plus
display_name: l1plus
categories: [Annotation, Segmentation]
contributions:
  commands:
    - id: napari-l1plus.widget
      title: Segment from seeds
      python_name: napari_l1plus._viewer.view.widget:SegmentationWidget
    - id: napari-l1plus.results
      title: Show the results
      python_name: napari_l1plus._viewer.results.results_widget:ResultsWidget
    - id: napari-l1plus.read
      title: Open saved work, a microscope's file or drawn seeds
      python_name: napari_l1plus._viewer.reader:get_reader
    - id: napari-l1plus.glands
      title: Open the sample micrograph
      python_name: napari_l1plus._viewer.sample_layers:glands
    - id: napari-l1plus.nuclei
      title: Open the sample stack
      python_name: napari_l1plus._viewer.sample_layers:nuclei
    - id: napari-l1plus.crowd
      title: Open the sample with many objects
      python_name: napari_l1plus._viewer.sample_layers:crowd
    - id: napari-l1plus.movie
      title: Open the sample movie
      python_name: napari_l1plus._viewer.sample_layers:movie
  widgets:
    - command: napari-l1plus.widget
      display_name: Segment
    - command: napari-l1plus.results
      display_name: Results
  readers:
    - command: napari-l1plus.read
      filename_patterns: [
        '*.l1plus', 'work.json', '*[/\]work.json', '*coco*.json', '*labelme*.json', '*annotation*.json',
        '*.nd2', '*.czi', '*.lif', '*.ims', '*.h5', '*.hdf5', '*.mrc', '*.mrcs', '*.map', '*.map.gz', '*.rec',
        '*.nii', '*.nii.gz', '*.nrrd', '*.nhdr', '*.companion.ome', '*.roi', '*.geojson',
        '*.svs', '*.qptiff', '*.scn', '*.ndpi', '*.bif', '*.dcm', '*.hdf', '*.mrc.gz',
        # napari lowers the case of a pattern, but not of a name: these are MMStack, NDTiffStack and RoiSet.
        '*_[!a-z][!a-z][!a-z]tack*.tif', '*iff[!a-z]tack*.tif', '*?oi?et*.zip', '*roi*.zip',
      ]
      accepts_directories: true
  sample_data:
    - key: glands
      display_name: Colonic glands (2D, with strokes)
      command: napari-l1plus.glands
    - key: nuclei
      display_name: Generated nuclei (3D, with strokes)
      command: napari-l1plus.nuclei
    - key: crowd
      display_name: Generated crowd (2D)
      command: napari-l1plus.crowd
    - key: movie
      display_name: Generated movie (2D and time)
      command: napari-l1plus.movie
