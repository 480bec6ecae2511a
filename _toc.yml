format: jb-book
root: book/introduction
parts:
  - caption: The Moon
    chapters:
      - file: notebooks/lunar_geometry
      - file: notebooks/lunar_models
      - file: notebooks/lunar_irradiance
      - file: notebooks/lunar_trending
      - file: notebooks/phase_libration
  - caption: The diffuser and the desert
    chapters:
      - file: notebooks/h_factor
      - file: notebooks/viirs_f_factor
      - file: notebooks/desert_trending
      - file: notebooks/modis_gain
  - caption: Between sensors
    chapters:
      - file: notebooks/intercomparison
      - file: notebooks/absolute_scale
      - file: notebooks/harmonisation
      - file: notebooks/own_data
      - file: notebooks/validation
  - caption: How to
    chapters:
      - file: book/install
      - file: book/third_party
      - file: book/compare
      - file: book/granules
      - file: book/explore
      - file: book/products
      - file: book/damaged_records
      - file: book/add_sensor
      - file: book/batch
      - file: book/contributing
  - caption: Reference
    chapters:
      - file: book/commands
      - file: book/formats
      - file: book/responses_and_orbits
      - file: book/calibrator_files
      - file: book/simulator
      - file: book/level1_files
      - file: book/results
      - file: book/findings
      - file: book/equations
      - file: book/api
      - file: book/api_more
      - file: book/settings
      - file: book/performance
      - file: book/limits
      - file: book/glossary
      - file: book/bibliography
